// Names on the map. The most important go first, each on the first side of its dot where it covers nothing.

import { html } from "./dom.js";

const HEIGHT = 18;
const MAX_WIDTH = 190;
const ruler = document.createElement("canvas").getContext("2d");

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

function widthOf(text, strong) {
  ruler.font = `${strong ? "600 13px" : "11.5px"} ${getComputedStyle(document.body).fontFamily}`;
  return Math.min(MAX_WIDTH, Math.ceil(ruler.measureText(text).width) + 6);
}

/** Each mark has `at`, `text`, `kind`, and the half `width` and `height` in pixels of a dot that labels must avoid. */
export function labelLayers(map, marks) {
  const size = map.getSize();
  const placed = marks.map((mark) => ({ ...mark, ...map.latLngToContainerPoint(mark.at) }));
  const taken = placed
    .filter((mark) => mark.solid)
    .map(({ x, y, width, height }) => ({ left: x - width, right: x + width, top: y - height, bottom: y + height }));
  return placed.flatMap(({ at, text, kind, x, y, width, height }) => {
    if (!text) return [];
    const length = widthOf(text, kind !== "place");
    const [right, left, above, below] = [width + 2, -width - 2 - length, -height - HEIGHT, height];
    const sides = [[right, -HEIGHT / 2], [left, -HEIGHT / 2], [-length / 2, above], [-length / 2, below]];
    if (kind !== "place") sides.push([right, above], [right, below], [left, above], [left, below]);
    const box = sides
      .map(([dx, dy]) => ({ left: x + dx, right: x + dx + length, top: y + dy, bottom: y + dy + HEIGHT }))
      .find((box) => box.left > 0 && box.top > 0 && box.right < size.x && box.bottom < size.y && !taken.some((other) => overlap(box, other)));
    if (!box) return [];
    taken.push(box);
    const icon = L.divIcon({ className: `label ${kind}`, html: html("bdi", {}, text), iconSize: [length, HEIGHT], iconAnchor: [x - box.left, y - box.top] });
    return [L.marker(at, { icon, interactive: false, keyboard: false })];
  });
}
