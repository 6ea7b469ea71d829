// The operator's view: lag, rates and rejects.

import { byId, fill, html, svg } from "./dom.js";
import { duration } from "./format.js";
import { rejectsTable } from "./rejects.js";

const KEPT_SAMPLES = 30;
const BEHIND_FROM_S = 60;
const RATES = {
  fixes: "Fixes received",
  presence: "Presence events",
  visits: "Visit records",
  trips: "Trip records",
  rejected: "Rejected",
};

const samples = [];

const perMinute = (from, to, name) => (60 * (to.totals[name] - from.totals[name])) / (to.now_s - from.now_s);

function rate([name, title]) {
  const steps = samples.slice(1).map((sample, index) => perMinute(samples[index], sample, name));
  const top = Math.max(1, ...steps);
  const bar = (value, index) => {
    const height = 1 + (29 * value) / top;
    return svg("rect", { x: (KEPT_SAMPLES - steps.length + index) * 4, y: 30 - height, width: 3, height });
  };
  const mean = steps.length ? Math.round(perMinute(samples[0], samples.at(-1), name)).toLocaleString("en") : "…";
  return html(
    "div",
    { class: "tile" },
    html("h3", {}, title),
    html("p", {}, html("b", {}, mean), " a minute"),
    svg(
      "svg",
      { class: "spark", viewBox: `0 0 ${KEPT_SAMPLES * 4} 30`, preserveAspectRatio: "none", "aria-hidden": "true" },
      steps.map(bar),
    ),
    html("small", {}, `${samples.at(-1).totals[name].toLocaleString("en")} since start`),
  );
}

function stage({ name, waiting, oldest_age_s: age }) {
  const behind = age >= BEHIND_FROM_S;
  return html(
    "div",
    { class: "tile" },
    html(
      "h3",
      {},
      name,
      html("span", { class: `tag ${behind ? "unsure" : "likely"}` }, behind ? "Behind" : "Keeping up"),
    ),
    html("p", {}, html("b", {}, waiting.toLocaleString("en")), waiting === 1 ? " record waiting" : " records waiting"),
    html("small", {}, waiting ? `The oldest for ${duration(age)}` : "Nothing is queued"),
  );
}

function webhook({ id, waiting_users: users, oldest_age_s: age, problem }) {
  return html(
    "div",
    { class: "tile" },
    html(
      "h3",
      {},
      id,
      html("span", { class: `tag ${problem ? "unsure" : "likely"}` }, problem ? "Failing" : "Delivering"),
    ),
    html("p", {}, html("b", {}, users.toLocaleString("en")), users === 1 ? " user waiting" : " users waiting"),
    html("small", {}, users ? `The oldest for ${duration(age)}` : "Nothing is queued", problem && `; ${problem}`),
  );
}

export function drawSystem(status) {
  const last = samples.at(-1);
  if (last && Object.keys(RATES).some((name) => status.totals[name] < last.totals[name])) samples.length = 0; // a restart
  if (!samples.length || status.now_s - last.now_s >= 1) samples.push(status);
  samples.splice(0, samples.length - KEPT_SAMPLES);
  fill(
    byId("system"),
    status.problem && html("p", { class: "problem", role: "alert" }, `Not ready: ${status.problem}`),
    html("h2", {}, "Lag"),
    html("div", { class: "tiles" }, status.stages.map(stage)),
    status.webhooks.length > 0 && [
      html("h2", {}, "Webhooks"),
      html("div", { class: "tiles" }, status.webhooks.map(webhook)),
    ],
    html("h2", {}, "Rates"),
    html("div", { class: "tiles" }, Object.entries(RATES).map(rate)),
    html("h2", {}, "Recent rejects"),
    rejectsTable(status.rejects),
  );
}
