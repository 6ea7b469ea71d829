// The user's answers and edits, and taking them back. An answer shows at once, until the server has caught up.

import { inWords, sendFeedback } from "./api.js";
import { toast } from "./dom.js";
import { placeName } from "./format.js";
import { newId } from "./known.js";

const QUEUED_TIMEOUT_MS = 20000;
const QUEUED_RELOADS_MS = [700, 2500];
const KEPT_UNDOS = 20;

const label = (start, end, place) => ({ action: "label", start, end, place_id: place?.id });
const isBefore = (time, other) => Date.parse(time) < Date.parse(other);

export class Corrections {
  #pending = new Map();
  #undos = [];
  #sending = Promise.resolve();

  constructor(user, redraw, reload) {
    Object.assign(this, { user, redraw, reload });
  }

  /** What `undo` would take back, in words. */
  get lastDone() {
    return this.#undos.at(-1)?.message;
  }

  /** The stays as they will be once the answers have taken effect. */
  applyTo(stays) {
    return stays.flatMap((stay) => {
      const answer = this.#pending.get(stay.visit_id);
      if (!answer || answer.revision !== stay.revision) return [stay];
      return answer.rejected ? [] : [{ ...stay, place: answer.place, source: "user", saving: true }];
    });
  }

  confirm(stay) {
    const { start, end, place, visit_id } = stay;
    // A stay of the open day is no visit yet, so what the user says about it is a label.
    const record = stay.provisional ? label(start, end, place) : { action: "confirm", visit_id };
    return this.#answer(stay, { place }, [record], `Confirmed ${placeName(place)}.`);
  }

  /** `first` is the feedback that adds the place, if it is new. */
  choose(stay, place, first = []) {
    const { start, end, visit_id } = stay;
    const record = stay.provisional ? label(start, end, place) : { action: "correct", visit_id, place_id: place.id };
    return this.#answer(stay, { place }, [...first, record], `Changed to ${placeName(place)}.`);
  }

  reject(stay) {
    return this.#answer(stay, { rejected: true }, [{ action: "reject", visit_id: stay.visit_id }], "Not a visit.");
  }

  /** What is cut off is rejected, or the model would make a visit of it again. */
  retime(stay, start, end) {
    const cutOff = [
      { start: stay.start, end: isBefore(start, stay.end) ? start : stay.end },
      { start: isBefore(stay.start, end) ? end : stay.start, end: stay.end },
    ].filter((span) => isBefore(span.start, span.end));
    const rejections = cutOff.map((span) => ({ action: "reject", ...span }));
    return this.#edit([label(start, end, stay.place), ...rejections], "Times changed.");
  }

  split(stay, time) {
    return this.#edit([label(stay.start, time, stay.place), label(time, stay.end, stay.place)], "Split in two.");
  }

  merge(stay, next) {
    return this.#edit([label(stay.start, next.end, stay.place ?? next.place)], "Merged.");
  }

  add(start, end, place, first = []) {
    return this.#edit([...first, label(start, end, place)], "Visit added.");
  }

  /** Renames or moves a place. If it was not the user's own, undoing leaves it as their own, the way it was. */
  changePlace(place, changes, message) {
    const { id, name, category, lat, lon, radius_m } = place;
    const before = { action: "add_place", place: { id, name, category, lat, lon, radius_m } };
    return this.#do([{ ...before, place: { ...before.place, ...changes } }], message, [before]);
  }

  removePlace(place) {
    return this.#do([{ action: "remove_place", place_id: place.id }], `Removed ${placeName(place)}.`);
  }

  async undo(done = this.#undos.at(-1)) {
    if (!this.#undos.includes(done)) return;
    this.#undos = this.#undos.filter((other) => other !== done);
    this.#pending.clear();
    if (await this.#do(done.records, "Undone.")) return;
    this.#undos.push(done);
    this.redraw();
  }

  #edit(records, message) {
    const edit = { edit_id: newId() };
    const added = records.filter(({ action }) => action === "add_place");
    const back = [
      { action: "undo", ...edit },
      ...added.map(({ place }) => ({ action: "remove_place", place_id: place.id })),
    ];
    return this.#do(
      records.map((record) => ({ ...record, ...edit })),
      message,
      back,
    );
  }

  /** Resolves to the server's status, or to nothing if it failed. What is sent never overtakes what went before. */
  async #do(records, message, back) {
    let status;
    try {
      const sent = this.#sending.then(() => sendFeedback(this.user, records));
      this.#sending = sent.catch(() => {});
      status = await sent;
    } catch (error) {
      toast(`Not saved: ${inWords(error)}`);
      // The first of several records may have been taken.
      if (back && records.length > 1)
        for (const record of back) await sendFeedback(this.user, [record]).catch(() => {});
      return undefined;
    }
    const done = back && { records: back, message };
    if (done) this.#undos = [...this.#undos.slice(1 - KEPT_UNDOS), done];
    toast(message, done && { label: "Undo", run: () => this.undo(done) });
    // A change to a place with no visits makes no event.
    if (status === "queued") for (const waitMs of QUEUED_RELOADS_MS) setTimeout(this.reload, waitMs);
    await this.reload();
    return status;
  }

  async #answer(stay, effect, records, message) {
    const answer = { ...effect, revision: stay.revision };
    const drop = () => this.#pending.get(stay.visit_id) === answer && this.#pending.delete(stay.visit_id);
    this.#pending.set(stay.visit_id, answer);
    this.redraw();
    const status = await this.#edit(records, message);
    if (status === "queued") return setTimeout(() => this.#giveUp(stay, drop), QUEUED_TIMEOUT_MS);
    drop();
    this.redraw();
  }

  #giveUp(stay, drop) {
    if (!drop()) return;
    const shown = this.redraw()?.find((other) => other.visit_id === stay.visit_id);
    if (shown && shown.source !== "user") toast("Your answer is stored, but has not taken effect yet.");
  }
}
