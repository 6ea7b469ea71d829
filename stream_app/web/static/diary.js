// The two views that show stays beside the map: a day, and the review list.

import { get, inWords } from "./api.js";
import { Calendar } from "./calendar.js";
import { dayScene } from "./day_scene.js";
import { byId, toast } from "./dom.js";
import { dayName, dayOf, metresBetween, offsetOf, shiftDay, timeLike, today } from "./format.js";
import { withoutRepeats } from "./known.js";
import { legsOf, positionAt } from "./paths.js";
import { drawList, drawRibbon, reveal } from "./timeline.js";

const MAX_CHOICES = 6;
const CHOICES_WITHIN_M = 200;
const SEARCHED_WITHIN_M = 500;
const NEW_VISIT_MS = 30 * 60e3;

/** Presence adds the open day's stays, and says when an ongoing visit, such as last night's, came to its end. */
function mergePresence({ visits = [], presence = [], ongoing = [] }) {
  const stays = new Map(visits.map((visit) => [visit.visit_id, visit]));
  for (const stay of presence) {
    const visit = [...visits, ...ongoing].find((other) => other.visit_id === stay.visit_id);
    stays.set(stay.visit_id, visit ? { ...visit, end: stay.end, status: "final" } : { ...stay, provisional: true });
  }
  return [...stays.values()].sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
}

/** The free time of a day before each stay and after the last, or nothing where there is none. */
function gapsOf(stays, legs, day, clock) {
  return [...stays, null].map((to, index) => {
    const from = stays[index - 1];
    const start = from ? from.end : `${day}T00:00:00${offsetOf(to?.start ?? clock)}`;
    const end = to?.start ?? `${shiftDay(day, 1)}T00:00:00${offsetOf(start ?? clock)}`;
    if (!start || Date.parse(start) >= Date.parse(end)) return null;
    const isWithin = (leg) => Date.parse(leg.start) < Date.parse(end) && Date.parse(leg.end) > Date.parse(start);
    return { id: `after ${from?.visit_id}`, from, to, start, end, legs: legs.filter(isWithin) };
  });
}

/** The model's alternatives, then the user's places, and then whatever else is nearest. */
function choicesAt(at, places, alternatives = [], taken) {
  const near = places.filter((place) => metresBetween(at, place) <= CHOICES_WITHIN_M);
  const rank = (place) => (place.confidence >= 0.01 ? 1 + place.confidence : Number(isTheirs(place)));
  return withoutRepeats([...alternatives.filter((place) => place.confidence >= 0.01), ...near, ...alternatives])
    .filter((place) => place.id !== taken?.id)
    .sort((a, b) => rank(b) - rank(a) || metresBetween(at, a) - metresBetween(at, b))
    .filter((place, index) => index < MAX_CHOICES || isTheirs(place))
    .slice(0, 2 * MAX_CHOICES)
    .map((place, index) => ({ ...place, letter: String.fromCharCode(65 + index) }));
}

const isTheirs = (place) => Boolean(place.own) || ["home", "work", "regular spot"].includes(place.category);

export class Diary {
  #loaded = { stays: [], legs: [] };
  #open = null;
  #adding = null;
  #loads = 0;
  #asks = 0;

  /** `page` has the `map`, the user's `known` and `corrections`, and `go`, which changes the address. */
  constructor(page) {
    this.page = page;
    this.calendar = new Calendar(page.go);
    const correct =
      (name) =>
      (...details) =>
        void page.corrections[name](...details);
    const closing =
      (act) =>
      (...details) =>
        void (act(...details), this.close());
    this.actions = {
      toggle: (stay) => (stay.visit_id === this.#open?.id ? this.close() : this.#openCard(stay)),
      edit: (editor) => this.#set({ ...this.#open, editor }, null),
      showPlace: (place) => page.go({ view: "places", place: place.id, from: null, to: null }),
      name: (stay, name) => page.corrections.choose(stay, ...page.known.named(name, stay, this.#open.places)),
      startAdding: (gap) => (gap ? this.#startAdding(gap) : this.close()),
      moveAdding: (at) => this.#addAt(this.#adding, at),
      add: closing((start, end, place) => page.corrections.add(start, end, ...this.#placeFor(place))),
      ...Object.fromEntries(["confirm", "choose", "reject"].map((name) => [name, correct(name)])),
      ...Object.fromEntries(["retime", "split", "merge"].map((name) => [name, closing(correct(name))])),
    };
    byId("day-before").onclick = () => page.go({ day: shiftDay(this.day, -1) });
    byId("day-after").onclick = () => page.go({ day: shiftDay(this.day, 1) });
    byId("day-latest").onclick = () => page.go({ day: null });
  }

  /** One user's stays never stand under another's name. */
  clear() {
    [this.#loaded, this.#open, this.#adding] = [{ stays: [], legs: [] }, null, null];
  }

  async load({ view, user, day }) {
    const load = ++this.#loads;
    const reply = await get(`page/${view}`, { u: user, day });
    if (load !== this.#loads) return;
    day = view === "day" ? (reply.day ?? today()) : null;
    if (day !== this.day) this.clear();
    Object.assign(this, { day, lastDay: reply.last_day, nearest: reply.nearest });
    const legs = (reply.trips ?? []).flatMap(legsOf).filter((leg) => dayOf(leg.start) <= day && day <= dayOf(leg.end));
    this.#loaded = { stays: day ? mergePresence(reply) : reply.visits, legs };
    if (day) this.calendar.follow(user, day);
  }

  draw() {
    const { day, actions, page } = this;
    const stays = page.corrections
      .applyTo(this.#loaded.stays)
      .filter((stay) => day || stay.source !== "user")
      .map((stay, index) => ({ ...stay, number: index + 1 }));
    const { legs } = this.#loaded;
    const open = stays.find((stay) => stay.visit_id === this.#open?.id);
    const offered = open && {
      ...this.#open,
      others: choicesAt(open, this.#open.places, open.alternatives, open.place),
      next: day && stays[open.number],
    };
    const clock = (stays[0] ?? this.nearest)?.start;
    const gaps = day && clock ? gapsOf(stays, legs, day, clock) : [];
    const shown = { stays, legs, gaps, day, open, offered, adding: this.#adding };
    byId("day-head").hidden = !day;
    byId("review-head").hidden = Boolean(day);
    byId("zoom-out").hidden = !open;
    byId("no-stays").textContent = stays.length ? "" : this.#whyEmpty();
    if (day) {
      byId("day-title").textContent = dayName(day, {
        weekday: "long",
        day: "numeric",
        month: "short",
        year: "numeric",
      });
      byId("day-latest").hidden = !this.lastDay || day === this.lastDay;
      drawRibbon(shown, actions);
    }
    drawList(shown, actions);
    page.map.show(dayScene(shown, page.known, actions));
    return stays;
  }

  close() {
    this.#set(null, null);
  }

  #set(open, adding) {
    const id = (open ?? adding ?? this.#open ?? this.#adding)?.id;
    this.#asks++;
    [this.#open, this.#adding] = [open, adding];
    this.page.redraw();
    reveal(id);
  }

  #whyEmpty() {
    if (!this.day) return "Nothing to review. Visits come here once their day has closed.";
    if (this.lastDay) return "No stays on this day.";
    return "No stays yet. The first one shows here once the phone has been in one spot for a few minutes.";
  }

  async #openCard(stay) {
    const places = await this.#placesAround(stay);
    if (places) this.#set({ id: stay.visit_id, places }, null);
  }

  /** It offers half an hour in the middle of the gap, or the middle half of a shorter one. */
  #startAdding({ id, start, end, from, to, legs }) {
    const middleMs = (Date.parse(start) + Date.parse(end)) / 2;
    const reachMs = Math.min(NEW_VISIT_MS, middleMs - Date.parse(start)) / 2;
    const { lat, lon } = positionAt(legs, middleMs) ?? from ?? to ?? this.nearest;
    this.#addAt(
      { id, start: timeLike(middleMs - reachMs, start), end: timeLike(middleMs + reachMs, start) },
      { lat, lon },
    );
  }

  async #addAt(adding, at) {
    const places = await this.#placesAround(at);
    if (places) this.#set(null, { ...adding, at, places, near: choicesAt(at, places).slice(0, MAX_CHOICES / 2) });
  }

  /** A place that was picked, or a name that was typed, with the feedback that must come first. */
  #placeFor(place) {
    if (typeof place !== "string") return [place];
    return place ? this.page.known.named(place, this.#adding.at, this.#adding.places) : [];
  }

  /** Resolves to nothing if the user has moved on meanwhile. */
  async #placesAround(at) {
    const ask = ++this.#asks;
    const places = await this.page.known.around(at, SEARCHED_WITHIN_M).catch((error) => toast(inWords(error)));
    return ask === this.#asks && (places ?? []);
  }
}
