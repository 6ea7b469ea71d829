// The calendar under the day's title. The more visits a day has, the darker it is.

import { get, inWords } from "./api.js";
import { byId, fill, html, toast } from "./dom.js";
import { counted, dayName, longDay, shiftDay } from "./format.js";

const FULL_FROM_VISITS = 10;

const monthName = (month) => dayName(`${month}-01`, { month: "long", year: "numeric" });
const shiftMonth = (month, step) => shiftDay(`${month}-15`, 30 * step).slice(0, 7);

export class Calendar {
  #loads = 0;

  constructor(go) {
    this.go = go;
    byId("day-title").onclick = () => this.#toggle(byId("calendar").hidden);
    byId("month-before").onclick = () => this.#show(shiftMonth(this.month, -1));
    byId("month-after").onclick = () => this.#show(shiftMonth(this.month, 1));
    byId("day-input").onchange = ({ target }) => target.value && go({ day: target.value });
  }

  follow(user, day) {
    const month = day === this.day ? this.month : day.slice(0, 7);
    if (day !== this.day) byId("day-input").value = day;
    Object.assign(this, { user, day });
    this.#show(month);
  }

  #toggle(open) {
    byId("calendar").hidden = !open;
    byId("day-title").ariaExpanded = String(open);
    this.#show(this.day.slice(0, 7));
  }

  async #show(month) {
    const load = ++this.#loads;
    this.month = month;
    if (byId("calendar").hidden) return;
    const reply = await get("page/month", { u: this.user, day: `${month}-01` }).catch((error) => toast(inWords(error)));
    if (reply && load === this.#loads) this.#draw(month, reply);
  }

  #draw(month, { days, months }) {
    const first = `${month}-01`;
    const monday = shiftDay(first, -((new Date(first).getUTCDay() + 6) % 7));
    const cells = Array.from({ length: 42 }, (_, index) => shiftDay(monday, index));
    const pick = (day) => {
      this.go({ day });
      this.#toggle(false);
      byId("day-title").focus();
    };
    const cell = (day) =>
      html(
        "button",
        {
          "aria-label": `${longDay(day)}, ${counted(days[day] ?? 0, "visit")}`,
          "aria-current": day === this.day && "date",
          class: days[day] ? "visited" : null,
          style: { "--share": Math.min(1, (days[day] ?? 0) / FULL_FROM_VISITS) },
          onclick: () => pick(day),
        },
        Number(day.slice(8)),
      );
    byId("month-title").textContent = monthName(month);
    fill(
      byId("month"),
      cells.slice(0, 7).map((day) => html("small", {}, dayName(day, { weekday: "short" }))),
      cells.filter((day) => day.slice(0, 7) <= month).map((day) => (day < first ? html("span") : cell(day))),
    );
    const nearest = [months.findLast((other) => other < month), months.find((other) => other > month)].filter(Boolean);
    const jump = (other) => html("button", { class: "quiet", onclick: () => this.#show(other) }, monthName(other));
    fill(
      byId("month-note"),
      !Object.keys(days).length && ["No visits.", nearest.length > 0 && " Try ", ...nearest.map(jump)],
    );
  }
}
