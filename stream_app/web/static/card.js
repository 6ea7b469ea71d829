// One stay in the list: what it was, how sure that is, and the ways to answer.

import { html, icon } from "./dom.js";
import { splitEditor, timesEditor } from "./editors.js";
import * as format from "./format.js";
import { placeRow, placeSearch } from "./picker.js";

const { clockOf, dayName, dayOf, percent, placeName, whereFrom } = format;
const MIN_CHIP_CONFIDENCE = 0.08;

/** A stay that is still going on, and is no visit yet, has no times to answer for. */
export const canAnswer = (stay) => !stay.provisional || stay.end != null;

export function times(stay, day) {
  const clock = (time, sameAs) =>
    dayOf(time) === sameAs ? clockOf(time) : `${dayName(dayOf(time), { weekday: "short" })} ${clockOf(time)}`;
  const start = day
    ? clock(stay.start, day)
    : `${dayName(dayOf(stay.start), { weekday: "short", day: "numeric", month: "short" })}, ${clockOf(stay.start)}`;
  if (stay.end == null) return `Since ${start}`;
  const length = format.duration(format.secondsBetween(stay.start, stay.end)).replaceAll(" ", "\u00a0");
  return `${start} – ${clock(stay.end, day ?? dayOf(stay.start))} · ${length}`;
}

function certainty(stay) {
  if (stay.source === "user")
    return html("span", { class: "tag yours" }, icon("yes"), stay.saving ? "Saving" : "Confirmed");
  const bar = html("span", { class: "meter", style: { "--share": stay.confidence } });
  return html("span", { class: "sure" }, bar, `${percent(stay.confidence)} sure`);
}

function progress(stay) {
  if (stay.end == null) return html("span", { class: "tag now" }, "Here now");
  if (stay.status === "ongoing") return html("span", { class: "tag" }, "Ongoing");
  const title = "The day is solved as a whole when it closes, and that may change this.";
  return stay.provisional && stay.source !== "user" && html("span", { class: "tag", title }, "Provisional");
}

function quickAnswers(stay, actions) {
  const name = placeName(stay.place);
  const button = (kind, label, onclick) =>
    html(
      "button",
      { class: `answer ${kind}`, "data-key": kind, "aria-label": label, title: label, onclick },
      icon(kind),
    );
  return html(
    "div",
    { class: "answers" },
    stay.source !== "user" &&
      (stay.place || !stay.provisional) &&
      button("yes", `Confirm ${name}`, () => actions.confirm(stay)),
    !stay.provisional && button("no", `Not a visit: ${name}`, () => actions.reject(stay)),
  );
}

function chips(stay, actions) {
  const isLikely = (place) => place.confidence >= MIN_CHIP_CONFIDENCE;
  const likely = stay.source === "user" ? [] : stay.alternatives.filter(isLikely).slice(0, 2);
  const chip = (place) =>
    html(
      "button",
      { class: "chip", "aria-label": changeTo(stay, place, likely), onclick: () => actions.choose(stay, place) },
      html("bdi", {}, placeName(place)),
      html("small", {}, hasNamesake(stay, place, likely) && `${whereFrom(stay, place)} · `, percent(place.confidence)),
    );
  return likely.length > 0 && html("div", { class: "chips" }, html("span", {}, "or"), likely.map(chip));
}

const hasNamesake = (stay, place, others) =>
  [stay.place, ...others].some((other) => other && other.id !== place.id && placeName(other) === placeName(place));

const changeTo = (stay, place, others) =>
  `Change to ${placeName(place)}${hasNamesake(stay, place, others) ? `, ${whereFrom(stay, place)}` : ""}`;

function choices(stay, { others, places }, actions) {
  const row = (place) =>
    placeRow(place, stay, changeTo(stay, place, others), canAnswer(stay) ? () => actions.choose(stay, place) : null);
  const search = { from: stay, usual: others, places, row };
  const [input, list] = placeSearch(search, { "data-key": "name", required: true, pattern: ".*\\S.*" });
  const onsubmit = (event) => {
    event.preventDefault();
    const name = input.value.trim();
    input.value = "";
    actions.name(stay, name);
  };
  return html(
    "div",
    { class: "choices" },
    others.length > 0 && html("h3", {}, canAnswer(stay) ? "Somewhere else?" : "Also nearby"),
    canAnswer(stay) && html("form", { onsubmit }, input, html("button", {}, "Save")),
    list,
    !canAnswer(stay) && html("p", { class: "muted" }, "You can correct this stay once it has ended."),
  );
}

function tools(stay, { next }, actions) {
  const tool = (name, onclick) => html("button", { class: "quiet", "data-key": name, onclick }, name);
  return html(
    "div",
    { class: "tools" },
    canAnswer(stay) && [tool("Change times", () => actions.edit("times")), tool("Split", () => actions.edit("split"))],
    next?.end && tool("Merge with next", () => actions.merge(stay, next)),
    stay.place && !stay.provisional && tool("All visits", () => actions.showPlace(stay.place)),
  );
}

function details(stay, offered, actions) {
  const editor = { times: timesEditor, split: splitEditor }[offered.editor];
  return editor ? [editor(stay, actions)] : [choices(stay, offered, actions), tools(stay, offered, actions)];
}

/** Only the open card has `offered`: the `others` to list, all `places` to search, the `next` stay, and an `editor`. */
export function card(stay, day, offered, actions) {
  const summary = html(
    "button",
    {
      class: "summary",
      "data-key": "summary",
      "aria-expanded": String(Boolean(offered)),
      onclick: () => actions.toggle(stay),
    },
    html("span", { class: "number" }, stay.number),
    html(
      "span",
      { class: "grow" },
      placeTitle(stay.place),
      html("span", { class: "times" }, times(stay, day)),
      html("span", { class: "facts" }, certainty(stay), progress(stay)),
    ),
  );
  return html(
    "div",
    { class: `card ${format.toneOf(stay)}${offered ? " open" : ""}` },
    html("div", { class: "top" }, summary, canAnswer(stay) && quickAnswers(stay, actions)),
    offered ? details(stay, offered, actions) : canAnswer(stay) && chips(stay, actions),
  );
}

export function placeTitle(place) {
  const [name, kind] = [placeName(place), format.placeKind(place)];
  const title = [name, kind].filter(Boolean).join(" · ");
  return html("span", { class: "title", title }, html("bdi", { class: "name" }, name), kind && html("small", {}, kind));
}
