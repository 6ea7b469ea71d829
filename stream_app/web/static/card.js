// One stay in the list: what it was, how sure that is, and the ways to answer.

import { html, icon } from "./dom.js";
import * as format from "./format.js";

const { clockOf, dayName, dayOf, distance, metresBetween, percent, placeName } = format;
const MIN_CHIP_CONFIDENCE = 0.08;

/** A stay that is still going on, and is no visit yet, has no times to answer for. */
export const canAnswer = (stay) => !stay.provisional || stay.end != null;

function times(stay, day) {
  const clock = (time, sameAs) =>
    dayOf(time) === sameAs ? clockOf(time) : `${dayName(dayOf(time), { weekday: "short" })} ${clockOf(time)}`;
  const start = day
    ? clock(stay.start, day)
    : `${dayName(dayOf(stay.start), { weekday: "short", day: "numeric", month: "short" })}, ${clockOf(stay.start)}`;
  if (stay.end == null) return `Since ${start}`;
  const length = format.duration(format.secondsBetween(stay.start, stay.end));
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
  const likely = stay.source === "user" ? [] : stay.alternatives.filter((place) => place.confidence >= MIN_CHIP_CONFIDENCE);
  const chip = (place) =>
    html(
      "button",
      { class: "chip", "aria-label": `Change to ${placeName(place)}`, onclick: () => actions.choose(stay, place) },
      html("bdi", {}, placeName(place)),
      html("small", {}, percent(place.confidence)),
    );
  return likely.length > 0 && html("div", { class: "chips" }, html("span", {}, "or"), likely.slice(0, 2).map(chip));
}

function choices(stay, { others, nearby }, actions) {
  const row = (place) =>
    html(
      "button",
      {
        class: "choice",
        "data-key": `place ${place.id}`,
        "aria-label": `Change to ${placeName(place)}`,
        disabled: !canAnswer(stay),
        onclick: () => actions.choose(stay, place),
      },
      html("span", { class: "letter" }, place.letter),
      html(
        "span",
        { class: "grow" },
        html("bdi", {}, placeName(place)),
        html("small", {}, place.name && place.category),
      ),
      html("small", {}, distance(metresBetween(stay, place))),
      html("b", {}, place.confidence >= 0.01 && percent(place.confidence)),
    );
  const input = html("input", {
    "data-key": "name",
    list: "nearby",
    "aria-label": "Find or name the place",
    placeholder: "Find it nearby, or name your own",
    maxlength: 256,
    required: true,
    pattern: ".*\\S.*",
  });
  const suggestions = html(
    "datalist",
    { id: "nearby" },
    nearby.map((place) => html("option", { value: placeName(place) })),
  );
  const onsubmit = (event) => {
    event.preventDefault();
    const name = input.value.trim();
    const known = nearby.find((place) => placeName(place).toLowerCase() === name.toLowerCase());
    if (known) actions.choose(stay, known);
    else actions.name(stay, name);
  };
  return html(
    "div",
    { class: "choices" },
    others.length > 0 && html("h3", {}, canAnswer(stay) ? "Somewhere else?" : "Also nearby"),
    others.map(row),
    canAnswer(stay)
      ? html("form", { onsubmit }, input, suggestions, html("button", {}, "Save"))
      : html("p", { class: "muted" }, "You can correct this stay once it has ended."),
  );
}

/** Only the open card has `offered`: the `others` to list, and all the places `nearby` to search. */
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
      html("span", { class: "title" }, html("bdi", { class: "name" }, placeName(stay.place)), categoryOf(stay.place)),
      html("span", { class: "times" }, times(stay, day)),
      html("span", { class: "facts" }, certainty(stay), progress(stay)),
    ),
  );
  return html(
    "div",
    { class: `card ${format.toneOf(stay)}${offered ? " open" : ""}` },
    html("div", { class: "top" }, summary, canAnswer(stay) && quickAnswers(stay, actions)),
    offered ? choices(stay, offered, actions) : canAnswer(stay) && chips(stay, actions),
  );
}

function categoryOf(place) {
  const differs = place?.name && place.category && place.category.toLowerCase() !== place.name.toLowerCase();
  return differs && html("small", {}, place.category);
}
