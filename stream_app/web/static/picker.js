// Choosing a place from a list, or by typing its name.

import { html } from "./dom.js";
import { matches, metresBetween, percent, placeKind, placeName, whereFrom } from "./format.js";

const MAX_FOUND = 6;

export function placeRow(place, from, label, onclick) {
  return html(
    "button",
    {
      type: "button",
      class: "choice",
      "data-key": `place ${place.id}`,
      "aria-label": label,
      disabled: !onclick,
      onclick,
    },
    html("span", { class: place.letter ? "letter" : "letter none" }, place.letter),
    html("span", { class: "grow" }, html("bdi", {}, placeName(place)), html("small", {}, placeKind(place))),
    html("small", {}, whereFrom(from, place)),
    html("b", {}, place.confidence >= 0.01 && percent(place.confidence)),
  );
}

/** An input, and a list that shows `usual` until something is typed, and then the nearest places that match. */
export function placeSearch({ from, usual, places, row }, attributes) {
  const list = html("div", {}, usual.map(row));
  const oninput = ({ target: { value } }) => {
    const found = places.filter((place) => matches(place, value));
    found.sort((a, b) => metresBetween(from, a) - metresBetween(from, b));
    list.replaceChildren(...(value.trim() ? found.slice(0, MAX_FOUND) : usual).map(row));
  };
  const input = html("input", {
    name: "name",
    "aria-label": "Find or name the place",
    placeholder: "Find it, or name your own",
    autocomplete: "off",
    maxlength: 256,
    oninput,
    ...attributes,
  });
  return [input, list];
}
