// Keeping pins and names on the map from covering each other.

import { html } from "./dom.js";

export const PIN_HEIGHT = 28;
const HEIGHT = 18;
const MAX_WIDTH = 190;
const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

function widthOf(text, strong) {
  ruler.font = `${strong ? "600 13px" : "11.5px"} ${getComputedStyle(document.body).fontFamily}`;
  return Math.min(MAX_WIDTH, Math.ceil(ruler.measureText(text).width) + 6);
}

/** Stays whose pins would touch share one. It shows up to `most` numbers, and then a count of the rest. */
export function sharedPins(stays, pointOf, most) {
  const pinOf = (here) => ({ stays: here, ...pointOf(here[0]), width: 4 + 24 * Math.min(here.length, most + 1) });
  const touch = (a, b) => Math.abs(a.x - b.x) < (a.width + b.width) / 2 - 4 && Math.abs(a.y - b.y) < PIN_HEIGHT - 4;
  const pins = [];
  for (const stay of stays) {
    let pin = pinOf([stay]);
    for (let at; (at = pins.findIndex((other) => touch(pin, other))) >= 0;) {
      pin = pinOf([...pins.splice(at, 1)[0].stays, ...pin.stays].sort((a, b) => a.number - b.number));
    }
    pins.push(pin);
  }
  return pins;
}

/**
 * The first marks are named first, each on the first side where its name covers nothing.
 * A mark has `at`, `text`, `kind`, and the half `width` and `height` of its pin in pixels.
 */
export function labelLayers(map, marks) {
  const size = map.getSize();
  const placed = marks.map((mark) => ({ ...mark, ...map.latLngToContainerPoint(mark.at) }));
  const taken = placed.map(({ x, y, width, height }) => ({
    left: x - width,
    right: x + width,
    top: y - height,
    bottom: y + height,
  }));
  const frame = map.getContainer().getBoundingClientRect();
  for (const control of map.getContainer().parentElement.querySelectorAll(".leaflet-control, button, #legend")) {
    const { left, right, top, bottom } = control.getBoundingClientRect();
    taken.push({
      left: left - frame.left,
      right: right - frame.left,
      top: top - frame.top,
      bottom: bottom - frame.top,
    });
  }
  return placed.flatMap(({ at, text, kind, x, y, width, height }) => {
    if (!text) return [];
    const length = widthOf(text, kind !== "place");
    const [right, left, above, below] = [width + 2, -width - 2 - length, -height - HEIGHT, height];
    const sides = [
      [right, -HEIGHT / 2],
      [left, -HEIGHT / 2],
      [-length / 2, above],
      [-length / 2, below],
    ];
    if (kind !== "place") sides.push([right, above], [right, below], [left, above], [left, below]);
    const box = sides
      .map(([dx, dy]) => ({ left: x + dx, right: x + dx + length, top: y + dy, bottom: y + dy + HEIGHT }))
      .find(
        (box) =>
          box.left > 0 &&
          box.top > 0 &&
          box.right < size.x &&
          box.bottom < size.y &&
          !taken.some((other) => overlap(box, other)),
      );
    if (!box) return [];
    taken.push(box);
    const icon = L.divIcon({
      className: `label ${kind}`,
      html: html("bdi", {}, text),
      iconSize: [length, HEIGHT],
      iconAnchor: [x - box.left, y - box.top],
    });
    return [L.marker(at, { icon, interactive: false, keyboard: false })];
  });
}
