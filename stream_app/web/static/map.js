// The map. Without tiles it still shows the stays in order, the places around them, and the scale.

import { canAnswer } from "./card.js";
import { byId, html, icon } from "./dom.js";
import { distance, metresBetween, percent, placeName, toneOf } from "./format.js";
import { labelLayers, PIN_HEIGHT, sharedPins } from "./labels.js";

const SAME_SPOT_PX = 22;
const MAX_NUMBERS = 3;
const NAMES_FROM_ZOOM = 16;
const FEW_PLACES_NAMED_FROM_ZOOM = 15;
const MAX_PLACE_NAMES = 60;
const FRAMED_CHOICES = 2;
const RINGS_M = [10, 25, 50, 100, 200, 400];

export class DayMap {
  #scene = { stays: [], open: null, others: [], ordered: true };
  #places = [];
  #asked = 0;

  /** `placesAround(lat, lon, radius)` gives the known places, nearest first. */
  constructor(tiles, placesAround, actions) {
    const options = {
      maxZoom: 20,
      minZoom: 1,
      zoomSnap: 0.25,
      zoomControl: false,
      attributionControl: false,
      zoomAnimation: false,
      fadeAnimation: false,
    };
    this.map = L.map("map", options).setView([0, 0], 1);
    this.actions = actions;
    this.layers = L.layerGroup().addTo(this.map);
    L.control.zoom({ position: "topright" }).addTo(this.map);
    L.control.scale({ imperial: false, maxWidth: 140 }).addTo(this.map);
    if (tiles) {
      // Leaflet takes this as markup, so it gets the text already escaped.
      const attribution = html("span", {}, tiles.attribution).innerHTML;
      L.control.attribution({ prefix: false }).addTo(this.map);
      L.tileLayer(tiles.url, { attribution, maxZoom: 20, maxNativeZoom: 19, className: "street-tiles" }).addTo(
        this.map,
      );
    } else {
      L.gridLayer({ className: "graph-paper" }).addTo(this.map);
    }
    new ResizeObserver(() => this.map.invalidateSize()).observe(byId("map"));
    this.map.on("moveend", async () => {
      this.#draw();
      if (!this.#scene.stays.length) return;
      const [centre, asked] = [this.map.getCenter(), ++this.#asked];
      const radius = centre.distanceTo(this.map.getBounds().getNorthEast());
      const places = await placesAround(centre.lat, centre.wrap().lng, radius).catch(() => []);
      if (asked !== this.#asked) return;
      this.#places = places;
      this.#draw();
    });
  }

  /** The view moves only when there is something new to frame, so a live update does not undo the user's panning. */
  show(scene) {
    this.#scene = scene;
    const { stays, open, others } = scene;
    const framed = JSON.stringify(open ? [open.visit_id, others.length] : stays.map((stay) => stay.visit_id));
    if (framed !== this.framed && stays.length) {
      this.map.invalidateSize();
      const padding = Math.min(90, this.map.getSize().y / 7);
      const bounds = open
        ? this.#at(open).toBounds(
            2 *
              Math.max(
                30,
                ...[
                  open.place ?? open,
                  ...others.filter((place, index) => index < FRAMED_CHOICES || place.confidence >= 0.01),
                ].map((place) => metresBetween(open, place)),
              ),
          )
        : L.latLngBounds(stays.map((stay) => this.#at(stay)));
      this.map.fitBounds(bounds, {
        padding: open ? [padding / 2, padding / 2] : [padding, padding],
        maxZoom: open ? 20 : 17,
        animate: false,
      });
    }
    this.framed = framed;
    byId("map").classList.toggle("empty", !stays.length);
    this.#draw();
  }

  /** On the side of the antimeridian where the first stay is. */
  #at({ lat, lon }) {
    return L.latLng(lat, lon - 360 * Math.round((lon - this.#scene.stays[0].lon) / 360));
  }

  #draw() {
    const { stays, open, others, ordered } = this.#scene;
    this.layers.clearLayers();
    if (!stays.length) return;
    const named = new Set([
      ...(open ? [open] : stays).map((stay) => stay.place?.id),
      ...others.map((place) => place.id),
    ]);
    const places = this.#drawPlaces(this.#places.filter((place) => !named.has(place.id)));
    if (ordered) stays.slice(1).forEach((stay, index) => this.#drawLeg(stays[index], stay, open));
    const marks = open ? this.#drawOpen(open, others) : this.#drawStays(stays);
    labelLayers(this.map, [...marks, ...places]).forEach((layer) => layer.addTo(this.layers));
  }

  #pin(at, content, width, height, options = {}, onclick = null) {
    const icon = L.divIcon({ className: "pin", html: content, iconSize: [width, height] });
    const marker = L.marker(at, { icon, keyboard: false, interactive: Boolean(onclick), ...options }).addTo(
      this.layers,
    );
    if (onclick) marker.on("click", onclick);
    return { at, width: width / 2, height: height / 2 };
  }

  #drawPlaces(places) {
    const close =
      this.map.getZoom() >= (places.length > MAX_PLACE_NAMES ? NAMES_FROM_ZOOM : FEW_PLACES_NAMED_FROM_ZOOM);
    return places.flatMap((place, index) => {
      const at = this.#at(place);
      L.circleMarker(at, { radius: close ? 3 : 2, className: "place-dot", interactive: false }).addTo(this.layers);
      return close && index < MAX_PLACE_NAMES
        ? [{ at, text: placeName(place), kind: "place", width: 4, height: 4 }]
        : [];
    });
  }

  #drawLeg(from, to, open) {
    if (open && from !== open && to !== open) return;
    const [a, b] = [from, to].map((stay) => this.map.project(this.#at(stay)));
    if (a.distanceTo(b) < SAME_SPOT_PX) return;
    // Bowed to the right, so that the way there and the way back do not hide each other. It is no real route.
    const bow = L.point(a.y - b.y, b.x - a.x).multiplyBy(open ? 0 : 0.3);
    const along = (t) => a.add(b.subtract(a).multiplyBy(t)).add(bow.multiplyBy(t * (1 - t)));
    const steps = 2 * Math.min(8, Math.ceil(a.distanceTo(b) / 70)); // Leaflet rounds to pixels, so short steps would wobble
    const line = Array.from({ length: steps + 1 }, (_, step) => this.map.unproject(along(step / steps)));
    L.polyline(line, { className: open ? "leg faint" : "leg", interactive: false, smoothFactor: 0 }).addTo(this.layers);
    if (open || a.distanceTo(b) < 3 * SAME_SPOT_PX) return;
    const arrow = html(
      "span",
      { class: "arrow", style: { rotate: `${Math.atan2(b.y - a.y, b.x - a.x)}rad` } },
      icon("arrow"),
    );
    this.#pin(line[steps / 2], arrow, 16, 16);
  }

  #drawStays(stays) {
    const most = this.#scene.ordered ? MAX_NUMBERS : 1;
    return sharedPins(stays, (stay) => this.map.project(this.#at(stay)), most).map((pin) => {
      const number = (stay) =>
        html("span", { class: `number ${toneOf(stay)}`, onclick: () => this.actions.toggle(stay) }, stay.number);
      const zoomIn = () =>
        this.map.fitBounds(L.latLngBounds(pin.stays.map((stay) => this.#at(stay))).pad(0.3), { maxZoom: 18 });
      const hidden = pin.stays.length - most;
      const more =
        hidden > 0 && html("span", { class: "number more", title: "Zoom in", onclick: zoomIn }, `+${hidden}`);
      const content = html("span", { class: "numbers" }, pin.stays.slice(0, most).map(number), more);
      const mark = this.#pin(this.#at(pin.stays[0]), content, pin.width, PIN_HEIGHT, {
        interactive: true,
        zIndexOffset: 500,
      });
      const [name, ...otherNames] = new Set(pin.stays.map((stay) => placeName(stay.place)));
      return { ...mark, kind: "stay", text: otherNames.length ? `${name}, …` : name };
    });
  }

  #drawOpen(stay, others) {
    const centre = this.#at(stay);
    const marks = [
      this.#pin(centre, html("span", { class: `number ${toneOf(stay)}` }, stay.number), 28, 28, { zIndexOffset: 300 }),
    ];
    const text = placeName(stay.place) + (stay.source === "user" ? "" : ` ${percent(stay.confidence)}`);
    const at = this.#at(stay.place ?? stay);
    if (this.map.project(at).distanceTo(this.map.project(centre)) < SAME_SPOT_PX) {
      Object.assign(marks[0], { kind: "stay", text });
    } else {
      L.polyline([centre, at], { className: `tie ${toneOf(stay)}`, interactive: false }).addTo(this.layers);
      const pin = this.#pin(at, html("span", { class: `letter chosen ${toneOf(stay)}` }, icon("yes")), 22, 22, {
        zIndexOffset: 200,
      });
      marks.push({ ...pin, kind: "stay", text });
    }
    for (const place of others) {
      const choose = canAnswer(stay) ? () => this.actions.choose(stay, place) : null;
      const title = choose ? `Change to ${placeName(place)}` : "";
      const pin = this.#pin(
        this.#at(place),
        html("span", { class: "letter" }, place.letter),
        20,
        20,
        { title },
        choose,
      );
      marks.push({ ...pin, kind: "other", text: placeName(place) });
    }
    for (const radius of RINGS_M) {
      const top = L.latLng(centre.toBounds(2 * radius).getNorth(), centre.lng);
      const pixels = this.map.project(top).distanceTo(this.map.project(centre));
      if (pixels < 45 || pixels > 0.6 * this.map.getSize().x) continue;
      L.circle(centre, { radius, className: "ring", interactive: false }).addTo(this.layers);
      marks.push(
        this.#pin(top, html("span", { class: "ring-size" }, distance(radius)), 40, 14, { zIndexOffset: -500 }),
      );
    }
    return marks;
  }
}
