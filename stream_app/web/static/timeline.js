// The list of stays, and the ribbon that shows where in the day they lie.

import { card } from "./card.js";
import { byId, html } from "./dom.js";
import { dayShare, distance, duration, metresBetween, placeName, secondsBetween, toneOf } from "./format.js";

const OPEN_STAY_SHARE = 0.05;

function trip(from, to) {
  const seconds = from.end ? secondsBetween(from.end, to.start) : 0;
  const parts = [seconds >= 60 && duration(seconds), distance(metresBetween(from, to))];
  return html("p", { class: "trip" }, parts.filter(Boolean).join(" · "));
}

/** Only the items that changed are rebuilt, so that a live update never takes the focus or a half-typed name. */
export function drawList(stays, day, openId, places, actions) {
  const list = byId("stays");
  const old = new Map([...list.children].map((item) => [item.dataset.id, item]));
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const focusedItem = focused?.closest("li");
  const focusedIndex = [...list.children].indexOf(focusedItem);
  const items = stays.map((stay, index) => {
    const before = day && stays[index - 1];
    const offered = stay.visit_id === openId ? places : null;
    const drawnFrom = JSON.stringify([stay, day, offered, before && [before.end, before.lat, before.lon]]);
    const item = old.get(stay.visit_id) ?? html("li", { "data-id": stay.visit_id });
    if (item.drawnFrom !== drawnFrom) {
      const typed = item.querySelector("input")?.value;
      item.drawnFrom = drawnFrom;
      item.replaceChildren(...(before ? [trip(before, stay)] : []), card(stay, day, offered, actions));
      const input = item.querySelector("input");
      if (typed && input && !stay.saving) input.value = typed;
    }
    return item;
  });
  for (const item of old.values()) if (!items.includes(item)) item.remove();
  items.forEach((item, index) => list.children[index] === item || list.insertBefore(item, list.children[index]));
  if (focused && document.activeElement !== focused) {
    const item = focusedItem.isConnected ? focusedItem : items[Math.min(focusedIndex, items.length - 1)];
    const same = [...(item?.querySelectorAll("[data-key]") ?? [])].find(
      (part) => part.dataset.key === focused.dataset.key,
    );
    (focusedItem.isConnected && same ? same : item?.querySelector(".summary"))?.focus();
  }
}

export function drawRibbon(stays, day, openId, actions) {
  const block = (stay) => {
    const from = dayShare(stay.start, day);
    const to = stay.end ? dayShare(stay.end, day) : Math.min(1, from + OPEN_STAY_SHARE);
    return html(
      "span",
      {
        class: `${toneOf(stay)}${stay.visit_id === openId ? " open" : ""}${stay.end ? "" : " unfinished"}`,
        style: { left: `${from * 100}%`, width: `${(to - from) * 100}%` },
        title: placeName(stay.place),
        onclick: () => actions.toggle(stay),
      },
      to - from > 0.035 && stay.number,
    );
  };
  byId("ribbon").replaceChildren(...stays.map(block));
}

export function reveal(visitId) {
  [...byId("stays").children].find((item) => item.dataset.id === visitId)?.scrollIntoView({ block: "nearest" });
}

// The arrow keys step through the stays.
byId("stays").addEventListener("keydown", (event) => {
  const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
  if (!step || event.target.matches("input")) return;
  event.preventDefault();
  event.target.closest("li")[step]?.querySelector(".summary").focus();
});
