// The list of stays with the ways between them, and the ribbon that shows where in the day they lie.

import { card } from "./card.js";
import { byId, html, icon, syncList } from "./dom.js";
import { addEditor } from "./editors.js";
import { dayShare, distance, duration, metresBetween, MODES, placeName, secondsBetween, toneOf } from "./format.js";

const OPEN_STAY_SHARE = 0.05;

function legLine({ mode, start, end, distance_m: metres }) {
  const length = duration(secondsBetween(start, end));
  const text = mode === "unknown" ? `No fixes for ${length}` : `${MODES[mode]} ${distance(metres)}, ${length}`;
  return html("span", { class: `leg ${mode}` }, icon(mode), text);
}

/** A `gap` is the time before a stay, or after the last: `from` a stay, `to` a stay, and the `legs` in it. */
function way(gap, actions) {
  const { from, to, legs } = gap;
  const seconds = from?.end && to ? secondsBetween(from.end, to.start) : 0;
  const straight = seconds >= 60 && `${duration(seconds)} · ${distance(metresBetween(from, to))} apart`;
  const label = `Add a visit${to ? ` before ${placeName(to.place)}` : from ? ` after ${placeName(from.place)}` : ""}`;
  const onclick = () => actions.startAdding(gap);
  return html(
    "div",
    { class: `trip${legs.length || (from && to) ? "" : " bare"}` },
    html("p", { class: "grow" }, legs.length ? legs.map(legLine) : straight),
    html(
      "button",
      { class: "quiet", "data-key": "add", "aria-label": label, title: label, onclick },
      icon("add"),
      !to && "Add a visit",
    ),
  );
}

/** `gaps` has one more than `stays`, with nothing where no time is free. `adding` names the gap that is a form. */
export function drawList({ stays, gaps, day, open, offered, adding }, actions) {
  const gapEntry = (gap) => {
    if (!gap) return [];
    if (gap.id === adding?.id) return [[gap.id, adding, () => addEditor(adding, actions)]];
    return [[gap.id, gap, () => way(gap, actions)]];
  };
  const entries = stays.flatMap((stay, index) => {
    const shown = stay === open ? offered : null;
    return [...gapEntry(gaps[index]), [stay.visit_id, [stay, day, shown], () => card(stay, day, shown, actions)]];
  });
  syncList(byId("stays"), [...entries, ...gapEntry(gaps[stays.length])]);
}

export function drawRibbon({ stays, legs, day, open }, actions) {
  const block = (stay) => {
    const from = dayShare(stay.start, day);
    const to = stay.end ? dayShare(stay.end, day) : Math.min(1, from + OPEN_STAY_SHARE);
    return html(
      "span",
      {
        class: `${toneOf(stay)}${stay === open ? " open" : ""}${stay.end ? "" : " unfinished"}`,
        style: { left: `${from * 100}%`, width: `${(to - from) * 100}%` },
        title: placeName(stay.place),
        onclick: () => actions.toggle(stay),
      },
      to - from > 0.035 && stay.number,
    );
  };
  const stripe = ({ mode, start, end }) => {
    const [from, to] = [dayShare(start, day), dayShare(end, day)];
    return html("i", { class: mode, style: { left: `${from * 100}%`, width: `${(to - from) * 100}%` } });
  };
  byId("ribbon").replaceChildren(...legs.filter((leg) => leg.mode !== "unknown").map(stripe), ...stays.map(block));
}

export function reveal(id) {
  const item = [...byId("stays").children].find((item) => item.dataset.id === id);
  item?.scrollIntoView({ block: "nearest" });
  item?.querySelector(".editor input")?.focus();
}

// The arrow keys step through the stays.
byId("stays").addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step || event.target.matches("input")) return;
  event.preventDefault();
  const items = [...byId("stays").children];
  const onward = step > 0 ? items : items.reverse();
  const following = onward.slice(onward.indexOf(event.target.closest("li")) + 1);
  following
    .map((item) => item.querySelector(".summary"))
    .find(Boolean)
    ?.focus();
});
