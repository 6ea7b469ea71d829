// One place: its totals and history, and renaming, moving and removing it.

import { placeTitle, times } from "./card.js";
import { byId, field, form, html, icon, syncList } from "./dom.js";
import { counted, dayName, dayOf, duration, longDay, placeName, secondsBetween } from "./format.js";

const SHOWN_AT_FIRST = 60;
const MAX_DRAWN = 300;

export class PlacePane {
  #visits = [];
  #editor = null;
  #moved = null;

  constructor(page) {
    this.page = page;
  }

  take(place, visits) {
    if (place?.id !== this.place?.id) [this.#editor, this.#moved, this.shown] = [null, null, SHOWN_AT_FIRST];
    [this.place, this.#visits] = [place, visits.toReversed()];
  }

  draw() {
    const { place } = this;
    const history = this.#visits.slice(0, this.shown).map(({ start, end, source }) => ({ start, end, source }));
    syncList(byId("place"), [
      ["head", place, () => this.#head()],
      ["tools", [place, this.#editor, this.#moved, this.#isRemovable()], () => this.#tools()],
      ["history", [place.id, history], () => this.#history()],
    ]);
    this.page.map.show(this.#scene());
  }

  #edit(editor, moved = null) {
    [this.#editor, this.#moved] = [editor, moved];
    this.page.redraw();
    byId("place").querySelector(".editor [data-key]")?.focus();
  }

  #head() {
    const { place } = this;
    const figure = (value, name) => html("p", {}, html("b", {}, value), html("small", {}, name));
    return [
      html("button", { class: "quiet back", onclick: () => this.page.go({ place: null }) }, "‹ All places"),
      html("h2", {}, placeTitle(place)),
      html(
        "div",
        { class: "figures" },
        figure(place.visits.toLocaleString("en"), place.visits === 1 ? "visit" : "visits"),
        place.visits > 0 && [
          figure(duration(place.seconds), "in all"),
          figure(duration(place.seconds / place.visits), "on average"),
        ],
      ),
    ];
  }

  /** Only what the user has said can be removed: the place itself, or their answers that name it. */
  #isRemovable() {
    return this.place.own || this.#visits.some((visit) => visit.source === "user");
  }

  #tools() {
    const { place, page } = this;
    const cancel = () => this.#edit(null);
    const change = (changes, message) => void (page.corrections.changePlace(place, changes, message), cancel());
    const degrees = (label, name, most) => {
      const value = (this.#moved ?? place)[name].toFixed(6);
      return field(label, { name, type: "number", step: "any", min: -most, max: most, value, required: true });
    };
    const name = {
      name: "name",
      "data-key": "name",
      value: placeName(place),
      maxlength: 256,
      pattern: ".*\\S.*",
      required: true,
    };
    const editors = {
      Rename: () =>
        form("Save name", (typed) => change({ name: typed.name.trim() }, "Renamed."), cancel, field("Name", name)),
      Move: () =>
        form(
          "Save position",
          ({ lat, lon }) => change({ lat: Number(lat), lon: Number(lon) }, "Moved."),
          cancel,
          html("p", {}, "Click the map where it should be."),
          html("div", { class: "row" }, degrees("Latitude", "lat", 90), degrees("Longitude", "lon", 180)),
        ),
      Remove: () =>
        form(
          "Remove place",
          () => void (page.corrections.removePlace(place), page.go({ place: null })),
          cancel,
          html(
            "p",
            {},
            "Your name for it and your answers that name it are dropped, and the model names those visits again. This cannot be undone.",
          ),
        ),
    };
    if (this.#editor) return editors[this.#editor]();
    const offered = Object.keys(editors).filter((tool) => tool !== "Remove" || this.#isRemovable());
    return html(
      "div",
      { class: "row" },
      offered.map((tool) => html("button", { onclick: () => this.#edit(tool) }, tool)),
    );
  }

  #history() {
    const months = Map.groupBy(this.#visits, (visit) => visit.start.slice(0, 7));
    const shown = new Set(this.#visits.slice(0, this.shown));
    const line = (visit) =>
      html(
        "a",
        { class: "past", href: this.page.link({ view: "day", day: dayOf(visit.start) }) },
        html("span", {}, longDay(dayOf(visit.start))),
        html("span", { class: "times grow" }, times(visit, dayOf(visit.start))),
        visit.source === "user" && html("span", { class: "tag yours", title: "Confirmed" }, icon("yes")),
      );
    const month = ([name, visits]) => {
      const seconds = visits.reduce((sum, visit) => sum + secondsBetween(visit.start, visit.end), 0);
      const total = html("small", {}, `${counted(visits.length, "visit")} · ${duration(seconds)}`);
      const title = html("h3", {}, dayName(`${name}-01`, { month: "long", year: "numeric" }), total);
      return shown.has(visits[0]) ? [title, ...visits.filter((visit) => shown.has(visit)).map(line)] : [];
    };
    const showMore = () => {
      this.shown *= 4;
      this.page.redraw();
    };
    const more =
      shown.size < this.#visits.length && html("button", { class: "quiet more", onclick: showMore }, "Show earlier");
    return [...[...months].flatMap(month), more];
  }

  #scene() {
    const { place, page } = this;
    const stood = this.#visits.slice(0, MAX_DRAWN);
    const draw = (map) => {
      map.outline(place, page.known);
      for (const visit of stood)
        map.add(L.circleMarker(map.at(visit), { radius: 4, className: "spot likely", interactive: false }));
      const pin = html("span", { class: `number ${this.#moved || place.own ? "yours" : "likely"}` }, icon("yes"));
      return [{ ...map.pin(this.#moved ?? place, pin, 28, 28), kind: "stay", text: placeName(place) }];
    };
    return {
      key: JSON.stringify(["place", place.id]),
      points: [place, ...stood],
      maxZoom: 18,
      named: new Set([place.id]),
      ways: stood.length ? page.known.waysAround(dayOf(stood[0].start)) : [],
      legend: stood.length ? [html("span", { class: "stood" }, "Where you stayed")] : [],
      onClick: this.#editor === "Move" ? (at) => this.#edit("Move", at) : null,
      draw,
    };
  }
}
