// How to point a phone at this server. It is also what the page shows while there are no users.

import { get, post, token } from "./api.js";
import { apps } from "./apps.js";
import { byId, field, html, svg, syncList, toast } from "./dom.js";
import { rejectsTable } from "./rejects.js";

const LOOPBACK = /^(localhost$|127\.|\[::1\])/;

/** The clipboard's own API is missing on plain HTTP, which is how a server at home is reached. */
async function copy(code) {
  getSelection().selectAllChildren(code);
  const written = await navigator.clipboard?.writeText(code.textContent).then(
    () => true,
    () => false,
  );
  toast(written || document.execCommand("copy") ? "Copied." : "It is selected: copy it from here.");
}

function copyable(name, text) {
  const code = html("code", {}, text);
  const button = html("button", { class: "quiet", "aria-label": `Copy ${name}`, onclick: () => copy(code) }, "Copy");
  return html("div", { class: "copyable" }, code, button);
}

function qrCode(link) {
  const picture = svg("svg", { class: "qr", role: "img", "aria-label": "QR code of the set-up link" });
  const draw = ({ rows }) => {
    const squares = rows.flatMap((row, y) => [...row].map((dark, x) => (dark === "1" ? `M${x} ${y}h1v1h-1z` : "")));
    picture.setAttribute("viewBox", `0 0 ${rows.length} ${rows.length}`);
    picture.append(svg("path", { d: squares.join("") }));
  };
  post("page/qr", link).then(draw, () => picture.remove());
  return picture;
}

const muted = (...text) => html("p", { class: "muted" }, ...text);

export class Connect {
  #app = "OwnTracks";
  #typed = {};

  async load(session, link) {
    const [{ rejects }, { hosts }] = await Promise.all([get("page/rejects"), get("page/hosts")]);
    const here = new URL(".", location.href);
    const addresses = hosts.map(
      (host) => Object.assign(new URL(here), { hostname: host.includes(":") ? `[${host}]` : host }).href,
    );
    Object.assign(this, { session, rejects, link, addresses: LOOPBACK.test(here.hostname) ? addresses : [here.href] });
    this.#draw();
  }

  #draw() {
    const { session, rejects, addresses } = this;
    const typed = this.#typed;
    const server = (typed.server || addresses[0])?.replace(/\/*$/, "/");
    // An operator's token reaches everyone's visits, so it never goes to a phone.
    const secret = session.operator ? typed.token : token.get();
    syncList(byId("connect"), [
      ["intro", session.users.length > 0, () => this.#intro()],
      ["server", [session.needs_token, session.operator, addresses], () => this.#serverStep()],
      ["token", typed.about, () => typed.about && html("p", { class: typed.token ? "muted" : "wrong" }, typed.about)],
      ["app", [this.#app, server, secret], () => this.#appStep(server, secret)],
      [
        "rejects",
        rejects,
        () => rejects.length > 0 && [html("h2", {}, "Received, but not usable"), rejectsTable(rejects)],
      ],
    ]);
  }

  #intro() {
    const isEmpty = !this.session.users.length;
    const other = ["No phone at hand? ", html("a", { href: this.link({ view: "data" }) }, "Import a file"), "."];
    return [
      html("h2", { class: "large" }, isEmpty ? "No fixes yet. Connect a phone." : "Connect a phone"),
      muted("Stays show up a few minutes after you arrive, and become visits when the day closes. ", isEmpty && other),
    ];
  }

  #serverStep() {
    const { session, addresses } = this;
    const isClosed = !session.needs_token || !addresses.length;
    const commands = [session.operator && "sojourn token add NAME", isClosed && "sojourn serve --host 0.0.0.0"];
    const setServer = ({ target }) => this.#set({ server: target.validity.valid && target.value.trim() });
    const address = { type: "url", "data-key": "server", value: addresses[0], list: "addresses", oninput: setServer };
    const secret = {
      "data-key": "token",
      placeholder: "sj_…",
      autocomplete: "off",
      oninput: ({ target }) => this.#checkToken(target),
    };
    return [
      html("h3", { class: "step-title" }, "1. Let the phone reach this server"),
      isClosed && muted("It answers only this machine for now. Give it a token, and start it again for your network:"),
      !isClosed && session.operator && muted("Make a token for the phone’s user, and paste it below:"),
      ...commands.filter(Boolean).map((command) => copyable("command", command)),
      html(
        "div",
        { class: "fields" },
        field("This server, as the phone sees it", { ...address, placeholder: "https://sojourn.example.org/" }),
        session.operator && session.needs_token && field("The user’s token", secret),
      ),
      html(
        "datalist",
        { id: "addresses" },
        addresses.map((value) => html("option", { value })),
      ),
    ];
  }

  #set(changes) {
    Object.assign(this.#typed, changes);
    queueMicrotask(() => this.#draw());
  }

  async #checkToken(input) {
    const secret = input.value.trim();
    const session = secret && (await get("page/session", {}, { secret }).catch(() => null));
    if (secret !== input.value.trim()) return;
    const wrong = session?.operator
      ? "That is an operator’s token. A phone needs a user’s."
      : "That token is not valid.";
    const about = session?.user_id ? `The phone will send as ${session.user_id}.` : secret && wrong;
    this.#set({ token: session?.user_id && secret, about });
  }

  #appStep(server, secret) {
    const all = apps(server ?? "http://SERVER/", secret || "TOKEN");
    const { settings, link } = all[this.#app];
    const choose = (name) => {
      this.#app = name;
      this.#draw();
    };
    const tab = (name) =>
      html(
        "button",
        { "data-key": name, "aria-pressed": String(name === this.#app), onclick: () => choose(name) },
        name,
      );
    const rows = Object.entries(settings).flatMap(([name, value]) => [
      html("dt", {}, name),
      html("dd", {}, copyable(name, value)),
    ]);
    const shortCut =
      server && secret
        ? link && [
            qrCode(link),
            html("a", { href: link }, `Open in ${this.#app}`),
            html("small", {}, "Scan it, or open the link on the phone. It holds the token."),
          ]
        : muted("A QR code shows here once the address and the token are known.");
    return [
      html("h3", { class: "step-title" }, "2. Set up an app"),
      html("div", { class: "row apps" }, Object.keys(all).map(tab)),
      html("div", { class: "tile app" }, html("dl", {}, rows), link && html("div", { class: "short-cut" }, shortCut)),
      !server?.startsWith("https:") &&
        muted("Beyond your own network, and for OwnTracks on iOS, put an HTTPS proxy in front."),
    ];
  }
}
