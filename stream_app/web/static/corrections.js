// The user's answers. Each shows at once, and is laid over the server's view until that has caught up.

import { sendFeedback } from "./api.js";
import { toast } from "./dom.js";
import { placeName } from "./format.js";

const QUEUED_TIMEOUT_MS = 20000;

export class Corrections {
  #pending = new Map();

  constructor(redraw, reload) {
    this.redraw = redraw;
    this.reload = reload;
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
    const record = stay.provisional ? label(stay, stay.place) : { action: "confirm", visit_id: stay.visit_id };
    return this.#answer(stay, { place: stay.place }, [record], `Confirmed ${placeName(stay.place)}.`);
  }

  choose(stay, place, ...first) {
    const record = stay.provisional ? label(stay, place) : correction(stay, place);
    return this.#answer(stay, { place }, [...first, record], `Changed to ${placeName(place)}.`);
  }

  name(stay, name) {
    const id = `own-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
    const place = { id, name, lat: stay.lat, lon: stay.lon };
    return this.choose(stay, place, { action: "add_place", place });
  }

  reject(stay) {
    const restore = () =>
      this.#answer(stay, { place: stay.place }, [{ action: "confirm", visit_id: stay.visit_id }], "Restored.");
    const undo = { label: "Undo", run: restore };
    return this.#answer(
      stay,
      { rejected: true },
      [{ action: "reject", visit_id: stay.visit_id }],
      "Not a visit.",
      undo,
    );
  }

  async #answer(stay, effect, records, message, undo) {
    const answer = { ...effect, revision: stay.revision };
    const drop = () => this.#pending.get(stay.visit_id) === answer && this.#pending.delete(stay.visit_id);
    this.#pending.set(stay.visit_id, answer);
    this.redraw();
    try {
      let status;
      for (const record of records) status = await sendFeedback({ user_id: stay.user_id, ...record });
      toast(message, undo);
      await this.reload();
      if (status === "queued") return setTimeout(() => this.#giveUp(stay, drop), QUEUED_TIMEOUT_MS);
    } catch (error) {
      toast(`Not saved: ${error.message}`);
    }
    drop();
    this.redraw();
  }

  #giveUp(stay, drop) {
    if (!drop()) return;
    const shown = this.redraw().find((other) => other.visit_id === stay.visit_id);
    if (shown && shown.source !== "user") toast("Your answer is stored, but has not taken effect yet.");
  }
}

const correction = (stay, place) => ({ action: "correct", visit_id: stay.visit_id, place_id: place.id });

// A stay of the open day is no visit yet, so what the user says about it is a label.
const label = (stay, place) => ({ action: "label", start: stay.start, end: stay.end, place_id: place.id });
