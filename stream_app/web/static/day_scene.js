// What the map shows of a day: the routes by mode, the stays with their outlines, and an open stay's other places.

import { canAnswer } from "./card.js";
import { html, icon } from "./dom.js";
import { dayOf, distance, metresBetween, MODES, percent, placeName, toneOf } from "./format.js";
import { PIN_HEIGHT, sharedPins } from "./labels.js";
import { withoutRepeats } from "./known.js";
import { isRoute } from "./paths.js";

const SAME_SPOT_PX = 22;
const MAX_NUMBERS = 3;
const FRAMED_CHOICES = 2;
const RINGS_M = [10, 25, 50, 100, 200, 400];

export function dayScene({ stays, legs, gaps, day, open, offered, adding }, known, actions) {
  const others = offered?.others ?? [];
  const shown = open ? [open] : stays;
  const routes = legs.filter((leg) => leg.mode !== "unknown");
  const whole = [...stays, ...routes.flatMap((leg) => leg.points)];
  // Until its day closes a stay has no trips, and so is only linked to the one before.
  const links = gaps.filter((gap) => gap?.from && gap.to && !gap.legs.length).map((gap) => [gap.from, gap.to]);
  const draw = (map) => {
    for (const place of withoutRepeats(shown.map((stay) => stay.place).filter(Boolean))) map.outline(place, known);
    for (const leg of [...links.map((points) => ({ mode: "unknown", points })), ...legs]) {
      const className = `${isRoute(leg) ? "route" : "link"} ${leg.mode}${open ? " faint" : ""}`;
      map.add(L.polyline(map.line(leg.points), { className, interactive: false }));
    }
    if (adding) map.pin(adding.at, html("span", { class: "number yours" }, icon("add")), 28, 28, { zIndexOffset: 900 });
    return open ? drawOpen(map, open, others, actions) : drawStays(map, stays, day ? MAX_NUMBERS : 1, actions);
  };
  return {
    key: JSON.stringify(open ? open.visit_id : [day, whole.length ? stays.map((stay) => stay.visit_id) : adding?.id]),
    points: open ? around(open, others) : whole.length || !adding ? whole : [adding.at],
    maxZoom: open ? 20 : 17,
    named: new Set([...shown.map((stay) => stay.place?.id), ...others.map((place) => place.id)]),
    ways: stays.length + legs.length > 0 ? known.waysAround(day ?? dayOf(stays[0].start)) : [],
    legend: legend(open ? [] : legs),
    onClick: adding && actions.moveAdding,
    draw,
  };
}

function legend(legs) {
  return Object.entries(MODES).map(([mode, name]) => {
    const own = legs.filter((leg) => leg.mode === mode);
    const total = mode === "unknown" ? "" : ` ${distance(own.reduce((sum, leg) => sum + leg.distance_m, 0))}`;
    return own.length > 0 && html("span", { class: mode }, name + total);
  });
}

/** The corners of a square around a stay that holds its likely places. */
function around(stay, others) {
  const likely = others.filter((place, index) => index < FRAMED_CHOICES || place.confidence >= 0.01);
  const reach = Math.max(30, ...[stay.place ?? stay, ...likely].map((place) => metresBetween(stay, place)));
  const square = L.latLng(stay.lat, stay.lon).toBounds(2 * reach);
  return [square.getSouthWest(), square.getNorthEast()].map(({ lat, lng }) => ({ lat, lon: lng }));
}

function drawStays(map, stays, most, actions) {
  return sharedPins(stays, (stay) => map.pixel(stay), most).map((pin) => {
    const number = (stay) =>
      html("span", { class: `number ${toneOf(stay)}`, onclick: () => actions.toggle(stay) }, stay.number);
    const hidden = pin.stays.length - most;
    const zoomIn = () => map.frame(pin.stays, 18);
    const more = hidden > 0 && html("span", { class: "number more", title: "Zoom in", onclick: zoomIn }, `+${hidden}`);
    const content = html("span", { class: "numbers" }, pin.stays.slice(0, most).map(number), more);
    const mark = map.pin(pin.stays[0], content, pin.width, PIN_HEIGHT, { interactive: true, zIndexOffset: 500 });
    const [name, ...otherNames] = new Set(pin.stays.map((stay) => placeName(stay.place)));
    return { ...mark, kind: "stay", text: otherNames.length ? `${name}, …` : name };
  });
}

function drawOpen(map, stay, others, actions) {
  const [centre, tone] = [map.at(stay), toneOf(stay)];
  const pixelsTo = (point) => map.pixel(point).distanceTo(map.pixel(stay));
  const marks = [map.pin(stay, html("span", { class: `number ${tone}` }, stay.number), 28, 28, { zIndexOffset: 300 })];
  const text = placeName(stay.place) + (stay.source === "user" ? "" : ` ${percent(stay.confidence)}`);
  if (pixelsTo(stay.place ?? stay) < SAME_SPOT_PX) {
    Object.assign(marks[0], { kind: "stay", text });
  } else {
    map.add(L.polyline(map.line([stay, stay.place]), { className: `tie ${tone}`, interactive: false }));
    const chosen = html("span", { class: `letter chosen ${tone}` }, icon("yes"));
    marks.push({ ...map.pin(stay.place, chosen, 22, 22, { zIndexOffset: 200 }), kind: "stay", text });
  }
  for (const place of others) {
    const choose = canAnswer(stay) ? () => actions.choose(stay, place) : null;
    const title = choose ? `Change to ${placeName(place)}` : "";
    const pin = map.pin(place, html("span", { class: "letter" }, place.letter), 20, 20, { title }, choose);
    marks.push({ ...pin, kind: "other", text: placeName(place) });
  }
  for (const radius of RINGS_M) {
    const top = { lat: centre.toBounds(2 * radius).getNorth(), lon: stay.lon };
    if (pixelsTo(top) < 45 || pixelsTo(top) > 0.6 * map.leaflet.getSize().x) continue;
    map.add(L.circle(centre, { radius, className: "ring", interactive: false }));
    marks.push(map.pin(top, html("span", { class: "ring-size" }, distance(radius)), 40, 14, { zIndexOffset: -500 }));
  }
  return marks;
}
