// The forms that change a visit's times, split it, and add one that was missed.

import { field, form, html } from "./dom.js";
import { offsetOf, placeName, timeLike } from "./format.js";
import { placeRow, placeSearch } from "./picker.js";

const BACKWARDS = "The end must come after the start.";

const minuteOf = (time) => time.slice(0, 16);
const timeField = (label, name, time) =>
  field(label, { type: "datetime-local", name, "data-key": name, value: minuteOf(time), required: true });

/** What was typed, by the clock of the time that the field began with. Left alone, it keeps its seconds. */
const typedTime = (text, time) => (minuteOf(text) === minuteOf(time) ? time : `${minuteOf(text)}:00${offsetOf(time)}`);
const isInOrder = (...times) => times.every((time, at) => !at || Date.parse(times[at - 1]) < Date.parse(time));

function spanFields({ start, end }) {
  return html("div", { class: "row" }, timeField("From", "start", start), timeField("Until", "end", end));
}

const typedSpan = (values, span) => [typedTime(values.start, span.start), typedTime(values.end, span.end)];

export function timesEditor(stay, actions) {
  const save = (values) => {
    const span = typedSpan(values, stay);
    return isInOrder(...span) ? actions.retime(stay, ...span) : BACKWARDS;
  };
  return form("Save times", save, () => actions.edit(null), spanFields(stay));
}

export function splitEditor(stay, actions) {
  const middle = timeLike((Date.parse(stay.start) + Date.parse(stay.end)) / 2, stay.start);
  const save = (values) => {
    const time = typedTime(values.at, middle);
    return isInOrder(stay.start, time, stay.end) ? actions.split(stay, time) : "Choose a time within the visit.";
  };
  return form("Split here", save, () => actions.edit(null), timeField("Split at", "at", middle));
}

/** `adding` has the `start` and `end` to offer, the position `at`, the places `near` that, and all `places`. */
export function addEditor(adding, actions) {
  let picked;
  const row = (place) =>
    placeRow(place, adding.at, `Use ${placeName(place)}`, () => {
      picked = place;
      input.value = placeName(place);
      input.focus();
    });
  const search = { from: adding.at, usual: adding.near, places: adding.places, row };
  const [input, list] = placeSearch(search, { "data-key": "new name" });
  const save = (values) => {
    const [span, name] = [typedSpan(values, adding), values.name.trim()];
    if (!isInOrder(...span)) return BACKWARDS;
    return actions.add(...span, picked && placeName(picked) === name ? picked : name);
  };
  const hint = html("small", {}, "Click the map to say where it was. Leave the name empty for no known place.");
  const title = html("h3", {}, "A missed visit");
  return form("Add visit", save, () => actions.startAdding(null), title, spanFields(adding), input, list, hint);
}
