// The map, on which a view draws its scene. Without tiles it still shows the user's usual ways and the scale.

import { get } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { placeName } from "./format.js";
import { labelLayers } from "./labels.js";

const PLACES_FROM_ZOOM = 16;
const WAYS_TO_ZOOM = 16; // closer up they are a tangle of noise
const MAX_PLACE_NAMES = 60;

/**
 * A scene has `points` to frame, and a `key` that changes when they should be framed anew. Its `draw(map)` returns the
 * marks to name. It may have `maxZoom`, a `legend`, `ways`, the ids that it has `named` itself, and `onClick(position)`.
 */
export class MapView {
  #scene = { points: [] };
  #places = [];
  #asked = 0;

  constructor({ tiles, places_credit: placesCredit }) {
    const options = {
      maxZoom: 20,
      minZoom: 1,
      zoomSnap: 0.25,
      zoomControl: false,
      attributionControl: false,
      zoomAnimation: false,
      fadeAnimation: false,
    };
    const leaflet = (this.leaflet = L.map("map", options).setView([0, 0], 1));
    this.hasTiles = Boolean(tiles);
    this.ways = L.polyline([], { className: "ways", interactive: false }).addTo(leaflet);
    this.layers = L.layerGroup().addTo(leaflet);
    L.control.zoom({ position: "topright" }).addTo(leaflet);
    L.control.scale({ imperial: false, maxWidth: 140 }).addTo(leaflet);
    const credits = [tiles?.attribution, placesCredit].filter(Boolean).join("; ");
    // Leaflet takes this as markup, so it gets the text already escaped.
    if (credits) L.control.attribution({ prefix: html("span", {}, credits).innerHTML }).addTo(leaflet);
    if (tiles) L.tileLayer(tiles.url, { maxZoom: 20, maxNativeZoom: 19, className: "street-tiles" }).addTo(leaflet);
    else L.gridLayer({ className: "graph-paper" }).addTo(leaflet);
    new ResizeObserver(() => leaflet.invalidateSize()).observe(byId("map"));
    leaflet.on("click", ({ latlng }) => this.#scene.onClick?.({ lat: latlng.lat, lon: latlng.wrap().lng }));
    leaflet.on("moveend", () => this.#moved());
  }

  /** The view moves only when there is something new to frame, so a live update does not undo the user's panning. */
  show(scene) {
    const [isNew, hadWays] = [scene.key !== this.#scene.key, this.#scene.ways];
    this.#scene = scene;
    if (isNew || scene.ways !== hadWays)
      this.ways.setLatLngs(
        scene.points.length && !this.hasTiles ? (scene.ways ?? []).map((line) => this.line(line)) : [],
      );
    byId("map").classList.toggle("empty", !scene.points.length);
    byId("map").classList.toggle("picking", Boolean(scene.onClick));
    fill(byId("legend"), scene.legend ?? []);
    if (isNew && scene.points.length) this.frame(scene.points, scene.maxZoom);
    this.#draw();
  }

  frame(points, maxZoom = 17) {
    this.leaflet.invalidateSize();
    const padding = Math.min(70, this.leaflet.getSize().y / 7);
    this.leaflet.fitBounds(L.latLngBounds(this.line(points)), { padding: [padding, padding], maxZoom, animate: false });
  }

  /** On the side of the antimeridian where the scene begins. */
  at({ lat, lon }) {
    return L.latLng(lat, lon - 360 * Math.round((lon - this.#scene.points[0].lon) / 360));
  }

  line(points) {
    return points.map((point) => this.at(point));
  }

  pixel(point) {
    return this.leaflet.project(this.at(point));
  }

  add(layer) {
    return layer.addTo(this.layers);
  }

  pin(point, content, width, height, options = {}, onclick = null) {
    const icon = L.divIcon({ className: "pin", html: content, iconSize: [width, height] });
    const marker = this.add(
      L.marker(this.at(point), { icon, keyboard: false, interactive: Boolean(onclick), ...options }),
    );
    if (onclick) marker.on("click", onclick);
    return { at: this.at(point), width: width / 2, height: height / 2 };
  }

  /** A place's own outline or radius, or else the outline of what it lies in. */
  outline(place, known) {
    const options = { className: "outline", interactive: false };
    if (place.radius_m) return this.add(L.circle(this.at(place), { ...options, radius: place.radius_m }));
    const rings = [place.id, place.within?.id].map((id) => known.ringsOf(id)).find((rings) => rings.length);
    return (
      rings &&
      this.add(
        L.polygon(
          rings.map((ring) => ring.map(([lat, lon]) => this.at({ lat, lon }))),
          options,
        ),
      )
    );
  }

  /** Mapped places show only close up, and only if all of those in view can. Tiles have their own. */
  async #moved() {
    const [centre, asked] = [this.leaflet.getCenter(), ++this.#asked];
    const isClose = !this.hasTiles && this.#scene.points.length && this.leaflet.getZoom() >= PLACES_FROM_ZOOM;
    if (!isClose) this.#places = [];
    this.#draw();
    if (!isClose) return;
    const radius = centre.distanceTo(this.leaflet.getBounds().getNorthEast());
    const reply = await get("page/places", { lat: centre.lat, lon: centre.wrap().lng, radius }).catch(() => ({}));
    if (asked !== this.#asked) return;
    this.#places = reply.all ? reply.places : [];
    this.#draw();
  }

  #draw() {
    const scene = this.#scene;
    this.layers.clearLayers();
    this.ways.setStyle({ opacity: Number(this.leaflet.getZoom() <= WAYS_TO_ZOOM) });
    if (!scene.points.length) return;
    const bounds = this.leaflet.getBounds();
    const places = this.#places.filter((place) => !scene.named?.has(place.id) && bounds.contains(this.at(place)));
    const dots = (places.length > MAX_PLACE_NAMES ? [] : places).map((place) => {
      this.add(L.circleMarker(this.at(place), { radius: 3, className: "place-dot", interactive: false }));
      return { at: this.at(place), text: placeName(place), kind: "place", width: 4, height: 4 };
    });
    for (const label of labelLayers(this.leaflet, [...scene.draw(this), ...dots])) this.add(label);
  }
}
