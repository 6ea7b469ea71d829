// How to point a phone at this server. It is also what the page shows while there are no users.

import { byId, fill, html } from "./dom.js";
import { rejectsTable } from "./rejects.js";

function apps(base) {
  return {
    OwnTracks: { Mode: "HTTP", URL: `${base}v1/owntracks`, Username: "NAME", Password: "TOKEN" },
    Overland: { "Receiver endpoint": `${base}v1/overland`, "Access token": "TOKEN" },
    "Traccar Client": { "Server URL": `${base}v1/osmand?token=TOKEN` },
    GPSLogger: { "Custom URL": `${base}v1/osmand?token=TOKEN&lat=%LAT&lon=%LON&timestamp=%TIMESTAMP&accuracy=%ACC` },
  };
}

function app([name, settings]) {
  const rows = Object.entries(settings).flatMap(([key, value]) => [
    html("dt", {}, key),
    html("dd", {}, html("code", {}, value)),
  ]);
  return html("div", { class: "tile" }, html("h3", {}, name), html("dl", {}, rows));
}

export function drawConnect(session, rejects) {
  const local = !session.needs_token;
  const base = new URL(".", location.href);
  const step = (title, ...content) => html("li", {}, html("h3", {}, title), content);
  const ownHost = /^(localhost|127\.|\[::1\])/.test(base.hostname);
  fill(
    byId("connect"),
    html("h2", { class: "large" }, session.users.length ? "Connect a phone" : "No fixes yet. Connect a phone."),
    html(
      "p",
      { class: "muted" },
      "Stays show up a few minutes after you arrive, and become visits when the day closes.",
    ),
    html(
      "ol",
      { class: "steps" },
      step(
        local ? "Let the phone reach this server" : "Have a token for the phone’s user",
        local &&
          html(
            "p",
            { class: "muted" },
            "It answers only this machine until it has a token. Make one, and start it again:",
          ),
        html("pre", {}, "sojourn token add NAME" + (local ? "\nsojourn serve --host 0.0.0.0" : "")),
      ),
      step(
        "Set up one of these apps",
        base.protocol === "http:" &&
          html(
            "p",
            { class: "muted" },
            "Beyond your own network, and for OwnTracks on iOS, put an HTTPS proxy in front.",
          ),
        ownHost && html("p", { class: "muted" }, "SERVER is this machine’s address as the phone sees it."),
        html(
          "div",
          { class: "tiles wide" },
          Object.entries(apps(ownHost ? base.href.replace(base.hostname, "SERVER") : base.href)).map(app),
        ),
      ),
    ),
    local && html("h2", {}, "No phone at hand?"),
    local && html("p", { class: "muted" }, "See this page at work on a simulated town:"),
    local && html("pre", {}, "sojourn demo --serve"),
    rejects.length > 0 && [html("h2", {}, "Received, but not usable"), rejectsTable(rejects)],
  );
}
