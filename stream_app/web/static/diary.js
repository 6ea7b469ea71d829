// The two views that show stays beside the map: a day, and the review list.

import { get } from "./api.js";
import { Corrections } from "./corrections.js";
import { byId } from "./dom.js";
import { dayName, metresBetween, shiftDay, today } from "./format.js";
import { DayMap } from "./map.js";
import { drawList, drawRibbon, reveal } from "./timeline.js";

const MAX_CHOICES = 6;
const CHOICES_WITHIN_M = 200;

/** Presence adds the open day's stays, and says when an ongoing visit, such as last night's, came to its end. */
function mergePresence({ visits = [], presence = [], ongoing = [] }) {
  const stays = new Map(visits.map((visit) => [visit.visit_id, visit]));
  for (const stay of presence) {
    const visit = [...visits, ...ongoing].find((other) => other.visit_id === stay.visit_id);
    stays.set(stay.visit_id, visit ? { ...visit, end: stay.end, status: "final" } : { ...stay, provisional: true });
  }
  return [...stays.values()].sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
}

export class Diary {
  #loaded = [];
  #openId = null;
  #nearby = [];
  #loads = 0;

  /** `go` changes the address, and `reload` has the page read it again. */
  constructor(tiles, go, reload) {
    const corrections = (this.corrections = new Corrections(() => this.draw(), reload));
    this.actions = { toggle: (stay) => this.#open(stay.visit_id === this.#openId ? null : stay) };
    for (const name of ["confirm", "choose", "name", "reject"])
      this.actions[name] = corrections[name].bind(corrections);
    this.map = new DayMap(tiles, (...where) => this.#placesAround(...where), this.actions);
    byId("zoom-out").onclick = () => this.#open(null);
    byId("diary").onkeydown = (event) => void (event.key === "Escape" && this.#open(null));
    byId("day-before").onclick = () => go({ day: shiftDay(this.day, -1) });
    byId("day-after").onclick = () => go({ day: shiftDay(this.day, 1) });
    byId("day-latest").onclick = () => go({ day: null });
    byId("day-input").onchange = ({ target }) => target.value && go({ day: target.value });
  }

  async load(view, user, day) {
    const load = ++this.#loads;
    if (this.user && user !== this.user) {
      this.#loaded = []; // one user's stays never stand under another's name
      this.draw();
    }
    const reply = await get(`page/${view}`, { u: user, day });
    if (load !== this.#loads) return;
    Object.assign(this, { user, day: view === "day" ? (reply.day ?? today()) : null, lastDay: reply.last_day });
    this.#loaded = this.day ? mergePresence(reply) : reply.visits;
    this.draw();
  }

  draw() {
    const { day } = this;
    const stays = this.corrections
      .applyTo(this.#loaded)
      .filter((stay) => day || stay.source !== "user")
      .map((stay, index) => ({ ...stay, number: index + 1 }));
    const open = stays.find((stay) => stay.visit_id === this.#openId);
    const others = open ? this.#choicesFor(open) : [];
    byId("day-head").hidden = !day;
    byId("review-head").hidden = Boolean(day);
    byId("zoom-out").hidden = !open;
    byId("no-stays").textContent = stays.length ? "" : this.#whyEmpty();
    if (day) {
      byId("day-title").textContent = dayName(day, { weekday: "long", day: "numeric", month: "short" });
      if (byId("day-input").value !== day) byId("day-input").value = day;
      byId("day-latest").hidden = !this.lastDay || day === this.lastDay;
      drawRibbon(stays, day, this.#openId, this.actions);
    }
    drawList(stays, day, this.#openId, { others, nearby: this.#nearby }, this.actions);
    this.map.show({ stays, open, others, ordered: Boolean(day) });
    return stays;
  }

  #whyEmpty() {
    if (!this.day) return "Nothing to review. Visits come here once their day has closed.";
    if (this.lastDay) return "No stays on this day.";
    return "No stays yet. The first one shows here once the phone has been in one spot for a few minutes.";
  }

  /** The model's alternatives, and then whatever else is nearest. */
  #choicesFor(stay) {
    const places = [...stay.alternatives, ...this.#nearby].filter((place) => place.id !== stay.place?.id);
    const chance = (place) => (place.confidence >= 0.01 ? place.confidence : 0);
    return places
      .filter((place, index) => places.findIndex((other) => other.id === place.id) === index)
      .sort((a, b) => chance(b) - chance(a) || metresBetween(stay, a) - metresBetween(stay, b))
      .slice(0, MAX_CHOICES)
      .map((place, index) => ({ ...place, letter: String.fromCharCode(65 + index) }));
  }

  async #open(stay) {
    const id = (this.wanted = stay?.visit_id ?? null);
    const nearby = stay ? await this.#placesAround(stay.lat, stay.lon, CHOICES_WITHIN_M).catch(() => []) : [];
    if (id !== this.wanted) return;
    [this.#openId, this.#nearby] = [id, nearby];
    this.draw();
    reveal(id);
  }

  async #placesAround(lat, lon, radius) {
    return (await get("page/places", { u: this.user, lat, lon, radius })).places;
  }
}
