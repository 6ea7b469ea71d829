// The Places view: time spent at each place in any period, with search. One place's own pane is in place_pane.js.

import { get, ofUser } from "./api.js";
import { placeTitle } from "./card.js";
import { byId, fill, html, syncList } from "./dom.js";
import { counted, dayOf, duration, longDay, matches, metresBetween, placeName, shiftDay, today } from "./format.js";
import { PlacePane } from "./place_pane.js";

const SHOWN_AT_FIRST = 50;
const MAX_DRAWN = 300;
const FRAMED_WITHIN_M = 50e3;
const OTHER_DAYS = "Other days";

/** The periods on offer end with the diary, which may be years before today. */
function periods(places) {
  const days = places.flatMap((place) => (place.first ? [dayOf(place.first), dayOf(place.last)] : [])).sort();
  const [first, last] = [days[0] ?? today(), days.at(-1) ?? today()];
  const latest = [7, 30, 365].map((count) => [`Latest ${count} days`, { from: shiftDay(last, 1 - count), to: last }]);
  const years = Array.from({ length: last.slice(0, 4) - first.slice(0, 4) + 1 }, (_, back) => last.slice(0, 4) - back);
  const whole = years.map((year) => [`In ${year}`, { from: `${year}-01-01`, to: `${year}-12-31` }]);
  return new Map([
    ["All time", { from: null, to: null }],
    ...latest,
    ...whole,
    [OTHER_DAYS, { from: first, to: last }],
  ]);
}

export class Places {
  #places = [];
  #shown = SHOWN_AT_FIRST;
  #loads = 0;

  constructor(page) {
    this.page = page;
    this.pane = new PlacePane(page);
    byId("places-search").oninput = () => (this.address.place ? this.close() : page.redraw());
    byId("period").onchange = ({ target }) => page.go(this.periods.get(target.value));
    for (const end of ["from", "to"]) byId(`period-${end}`).onchange = ({ target }) => page.go({ [end]: target.value });
  }

  clear() {
    this.#places = [];
    this.address = {};
    this.pane.take(undefined, []);
  }

  close() {
    this.page.go({ place: null });
  }

  async load(address) {
    const [load, { known }, { user, from, to, place }] = [++this.#loads, this.page, address];
    const [within, history] = await Promise.all([
      (from || to) && get(ofUser(user, "places"), { from, to }),
      place && get(ofUser(user, "visits"), { from, to, place_id: place }),
      known.loadMine(),
    ]);
    if (load !== this.#loads) return;
    Object.assign(this, { address, periods: periods(known.mine) });
    this.#places = within ? within.places : known.mine.filter((other) => "visits" in other);
    const elsewhen = known.mine.find(({ id }) => id === place);
    const open = this.#places.find(({ id }) => id === place) ?? (elsewhen && { ...elsewhen, visits: 0, seconds: 0 });
    this.pane.take(open, history?.visits ?? []);
  }

  draw() {
    const { place: open } = this.pane;
    const found = this.#places.filter((place) => matches(place, byId("places-search").value));
    this.#drawHead(found);
    byId("places").hidden = byId("places-sum").hidden = Boolean(open);
    byId("place").hidden = byId("zoom-out").hidden = !open;
    if (open) return this.pane.draw();
    const most = found[0]?.seconds || 1;
    const entries = found.slice(0, this.#shown).map((place) => [place.id, [place, most], () => this.#row(place, most)]);
    const showMore = () => {
      this.#shown *= 4;
      this.page.redraw();
    };
    const more = ["", 0, () => html("button", { class: "quiet more", onclick: showMore }, "Show more")];
    syncList(byId("places"), found.length > this.#shown ? [...entries, more] : entries);
    this.page.map.show(this.#scene(found.slice(0, MAX_DRAWN), most));
  }

  #drawHead(found) {
    const { from = null, to = null } = this.address;
    const [chosen = OTHER_DAYS] = [...(this.periods ?? [])].find(([, it]) => it.from === from && it.to === to) ?? [];
    fill(
      byId("period"),
      [...(this.periods?.keys() ?? [])].map((name) => html("option", {}, name)),
    );
    byId("period").value = chosen;
    byId("period-days").hidden = !from && !to;
    for (const [end, day] of Object.entries({ from, to }))
      if (document.activeElement !== byId(`period-${end}`)) byId(`period-${end}`).value = day ?? "";
    const sum = (name) => found.reduce((total, place) => total + place[name], 0);
    byId("places-sum").textContent = found.length
      ? `${counted(found.length, "place")} · ${counted(sum("visits"), "visit")} · ${duration(sum("seconds"))}`
      : this.#places.length
        ? "No place matches."
        : "No visits to a known place in this time.";
  }

  #row(place, most) {
    const visits = place.visits
      ? `${counted(place.visits, "visit")}, last on ${longDay(dayOf(place.last))}`
      : "No visits";
    return html(
      "button",
      {
        class: `place-row ${place.own ? "yours" : "likely"}`,
        "data-key": "summary",
        style: { "--share": place.seconds / most },
        onclick: () => this.page.go({ place: place.id }),
      },
      html("span", { class: "grow" }, placeTitle(place), html("span", { class: "times" }, visits)),
      html("b", {}, place.seconds > 0 && duration(place.seconds)),
    );
  }

  /** It frames the town where the most time was spent, since one far journey would shrink that to a dot. */
  #scene(places, most) {
    const radiusOf = (place) => 4 + 16 * Math.sqrt(place.seconds / most);
    const draw = (map) =>
      places.map((place) => {
        const [radius, className] = [radiusOf(place), `spot ${place.own ? "yours" : "likely"}`];
        map
          .add(L.circleMarker(map.at(place), { radius, className }))
          .on("click", () => this.page.go({ place: place.id }));
        return {
          at: map.at(place),
          text: placeName(place),
          kind: radius > 6 ? "stay" : "other",
          width: radius,
          height: radius,
        };
      });
    const [first] = places;
    return {
      key: JSON.stringify([this.address.from, this.address.to, byId("places-search").value, first?.id]),
      points: places.slice(0, 15).filter((place) => metresBetween(first, place) <= FRAMED_WITHIN_M),
      named: new Set(places.map(({ id }) => id)),
      ways: first?.last ? this.page.known.waysAround(dayOf(first.last)) : [],
      draw,
    };
  }
}
