// The frame: who is signed in, which view the address names, and keeping that view current.

import { get, inWords, listen, token } from "./api.js";
import { BesideMap } from "./beside_map.js";
import { Connect } from "./connect.js";
import { byId, fill, html, toast } from "./dom.js";
import { drawSystem } from "./system.js";
import { Transfer } from "./transfer.js";

const POLL_MS = 2000;
const EVENT_DEBOUNCE_MS = 150;
const SHEETS = ["diary", "data", "connect", "system", "sign-in"];
const BESIDE_MAP = ["day", "places", "review"];

let besideMap, shown, timer, stream, eventTimer;
let refreshes = 0;

const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const link = (changes) =>
  `#${new URLSearchParams(Object.entries({ ...address(), ...changes }).filter(([, value]) => value))}`;
const go = (changes) => (location.hash = link(changes));
const [connect, transfer] = [new Connect(), new Transfer({ go, link })];

function showOnly(sheet) {
  if (sheet !== shown) document.querySelector("main").scrollTop = 0;
  shown = sheet;
  for (const id of SHEETS) byId(id).hidden = id !== sheet;
}

function showConnection(up) {
  byId("live").className = up ? "up" : "down";
  byId("live").textContent = up == null ? "" : up ? "Live" : "Reconnecting";
}

function follow(user) {
  if (stream?.user === user) return;
  stream?.stop();
  showConnection(null);
  const onEvent = () => {
    eventTimer ??= setTimeout(() => {
      eventTimer = null;
      refresh();
    }, EVENT_DEBOUNCE_MS);
  };
  stream = user && { user, stop: listen(user, onEvent, showConnection) };
}

function userPicker(session, user) {
  if (!session.operator) return html("bdi", {}, user);
  const options = [...new Set([...session.users, user])].map((id) =>
    html("option", { value: id, selected: id === user }, id),
  );
  const attributes = { "aria-label": "User", onchange: ({ target }) => go({ user: target.value, place: null }) };
  if (!session.more_users) return html("select", attributes, options);
  return [html("input", { ...attributes, value: user, list: "users" }), html("datalist", { id: "users" }, options)];
}

function drawHeader(session, view, user) {
  byId("tabs").hidden = !session;
  byId("sign-out").hidden = !session?.needs_token;
  byId("notice").textContent = session?.notice ?? "";
  fill(byId("who"), user && userPicker(session, user));
  for (const tab of byId("tabs").children) {
    tab.href = link({ view: tab.dataset.view, place: null });
    tab.ariaCurrent = tab.dataset.view === view ? "page" : null;
    tab.hidden = { system: !session?.operator, connect: false, data: false }[tab.dataset.view] ?? !user;
  }
}

async function draw(isStale) {
  const session = await get("page/session");
  if (isStale()) return;
  const wanted = address();
  const user = session.operator ? (wanted.user ?? session.users[0]) : session.user_id;
  const views = [...(user ? BESIDE_MAP : []), "connect", "data", ...(session.operator ? ["system"] : [])];
  const view = views.includes(wanted.view) ? wanted.view : session.users.length ? views[0] : "connect";
  // From now on the address names the user, so that a newcomer who sorts first does not take over the page.
  if (session.operator && user && !wanted.user) history.replaceState(null, "", link({ user }));
  drawHeader(session, view, user);
  follow(user);
  transfer.follow(session, user);
  showOnly(BESIDE_MAP.includes(view) ? "diary" : view);
  if (view === "system") drawSystem(await get("page/status"));
  else if (view === "connect") await connect.load(session, link);
  else if (shown === "diary") {
    besideMap ??= new BesideMap(session, { go, link, reload: refresh });
    await besideMap.load({ ...wanted, view, user });
  }
}

function askForToken() {
  if (token.get()) byId("sign-in-error").textContent = "That token is not valid, or has been revoked.";
  token.clear();
  follow(undefined);
  drawHeader(null);
  showOnly("sign-in");
  byId("token").focus();
}

async function refresh() {
  const mine = ++refreshes;
  let failed = false;
  clearTimeout(timer);
  try {
    await draw(() => mine !== refreshes);
  } catch (error) {
    if (mine !== refreshes) return;
    if (error.status === 401) return askForToken();
    failed = !error.status || error.status >= 500;
    toast(inWords(error));
  }
  // The event stream keeps the diary current. The other views have none, so they ask again.
  if (mine === refreshes && (failed || shown !== "diary")) timer = setTimeout(refresh, POLL_MS);
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(byId("token").value.trim(), byId("remember").checked);
  byId("token").value = byId("sign-in-error").textContent = "";
  refresh();
};
byId("sign-out").onclick = () => {
  token.clear();
  location.replace(location.pathname); // a fresh page holds nothing of the last user
};
addEventListener("hashchange", refresh);
refresh();
