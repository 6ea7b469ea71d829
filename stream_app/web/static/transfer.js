// The Data view: importing files that are dropped on the page, and downloading the export.

import { call, get, inWords, ofUser, upload } from "./api.js";
import { byId, fill, html, toast } from "./dom.js";
import { counted, dayOf, longDay } from "./format.js";

const POLL_MS = 400;
const REASONS = {
  bad_time: "had no usable time",
  bad_position: "had no usable position",
  null_island: "lay at 0°, 0°, which means no position",
  future: "lay in the future",
};

/** The server does not know a file's name, and calls it "file". */
const unnamed = (text) => text.replace(/^file:(\d+):/, "line $1:").replace(/^file: /, "");

function account({ fixes, verdicts, first, last, reasons, notes }, link) {
  const days = first && [...new Set([first, last].map((time) => longDay(dayOf(time))))].join(" to ");
  const read = counted(fixes, "fix", "fixes") + (verdicts ? ` and ${counted(verdicts, "answer")}` : "");
  const leftOut = ([reason, count]) =>
    `${counted(count, "row")} ${REASONS[reason] ?? `could not be read (${reason})`}.`;
  return [
    html(
      "p",
      {},
      `Read ${read}${days ? `, ${days}` : ""}. `,
      last && html("a", { href: link(dayOf(last)) }, "See the last day"),
    ),
    ...[...Object.entries(reasons).map(leftOut), ...notes.map(unnamed)].map((line) =>
      html("p", { class: "muted" }, line),
    ),
  ];
}

/** A folder's files, however deep. A drop must be read at once, so its entries are taken before any wait. */
async function filesIn(entry) {
  if (entry.isFile) return entry.name.startsWith(".") ? [] : [await new Promise((...ends) => entry.file(...ends))];
  const [reader, files] = [entry.createReader(), []];
  for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length;)
    for (const inner of some) files.push(...(await filesIn(inner)));
  return files;
}

export class Transfer {
  #queue = Promise.resolve();

  constructor({ go, link }) {
    this.link = link;
    const zones = Intl.supportedValuesOf("timeZone");
    byId("zones").append(...["UTC", ...zones].map((zone) => html("option", { value: zone })));
    byId("import-form").onsubmit = (event) => event.preventDefault();
    byId("import-files").onchange = ({ target }) => {
      this.#take([...target.files]);
      target.value = "";
    };
    byId("export-button").onclick = ({ target }) => this.#export(target);
    // A file can be dropped on any view, and the browser would otherwise leave the page to show it.
    const takesFiles = (event) => event.dataTransfer.types.includes("Files") && !byId("tabs").hidden;
    addEventListener("dragover", (event) => {
      if (!takesFiles(event)) return;
      event.preventDefault();
      byId("drop").classList.add("over");
    });
    addEventListener("dragleave", () => byId("drop").classList.remove("over"));
    addEventListener("drop", async (event) => {
      if (!takesFiles(event)) return;
      event.preventDefault();
      byId("drop").classList.remove("over");
      const dropped = [...event.dataTransfer.items].map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
      go({ view: "data" });
      const files = await Promise.all(dropped.map(([entry, file]) => (entry?.isDirectory ? filesIn(entry) : [file])));
      this.#take(files.flat().filter(Boolean));
    });
  }

  follow(session, user) {
    if (!("user" in this) || user !== this.user) byId("import-user").value = user ?? "me";
    this.user = user;
    byId("import-for").hidden = !session.operator;
    byId("export").hidden = !user;
  }

  #take(files) {
    const user = byId("import-user").value;
    if (!byId("import-user").reportValidity()) return toast("Say whose files these are, and drop them again.");
    const options = Object.fromEntries(new FormData(byId("import-form")));
    const items = files.map((file) => {
      const state = html("div", {}, html("p", { class: "muted" }, "Waiting"));
      this.#queue = this.#queue.then(() => this.#import(file, user, options, state));
      return html("li", { class: "tile" }, html("h3", {}, html("bdi", {}, file.name)), state);
    });
    byId("imports").prepend(...items);
  }

  async #import(file, user, options, state) {
    let [timer, isOver] = [null, false];
    const show = (text, share) =>
      isOver || fill(state, html("progress", { value: share }), html("p", { class: "muted" }, text));
    const poll = async () => {
      const tally = await get("page/import", { u: user }).catch(() => null);
      const fixes = counted(tally?.fixes ?? 0, "fix", "fixes");
      show(
        tally?.is_sent ? `Finding the visits in ${fixes}` : tally?.fixes ? `${fixes} read so far` : "Reading the file",
      );
      if (!isOver) timer = setTimeout(poll, POLL_MS);
    };
    const onProgress = (share) => (share < 1 ? show("Sending the file", share) : (timer ??= setTimeout(poll)));
    show("Sending the file", 0);
    try {
      const reply = await upload(ofUser(user, "import"), options, file, onProgress);
      fill(
        state,
        account(reply, (day) => this.link({ view: "day", user, day })),
      );
    } catch (error) {
      fill(state, html("p", { class: "wrong", role: "alert" }, `Not imported: ${unnamed(error.message)}`));
    }
    isOver = true;
    clearTimeout(timer);
  }

  async #export(button) {
    const name = `sojourn-${this.user}.zip`;
    button.disabled = true;
    try {
      const href = URL.createObjectURL(await (await call(ofUser(this.user, "export"))).blob());
      html("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60e3);
    } catch (error) {
      toast(`Not exported: ${inWords(error)}`);
    }
    button.disabled = false;
  }
}
