// What the views beside the map share: the map, the user's places, and the edits that can be undone.

import { Corrections } from "./corrections.js";
import { Diary } from "./diary.js";
import { byId } from "./dom.js";
import { Known } from "./known.js";
import { MapView } from "./map.js";
import { Places } from "./places.js";

export class BesideMap {
  #loads = 0;

  /** `go` changes the address, `link` gives a changed address, and `reload` has the page read it again. */
  constructor(session, { go, link, reload }) {
    Object.assign(this, { go, link, reload, map: new MapView(session) });
    this.views = { diary: new Diary(this), places: new Places(this) };
    byId("zoom-out").onclick = () => this.view.close();
    for (const button of document.querySelectorAll(".undo")) button.onclick = () => this.corrections.undo();
    document.addEventListener("keydown", (event) => {
      if (byId("diary").hidden || !this.view) return;
      if (event.key === "Escape") this.view.close();
      const isUndo = event.key === "z" && (event.ctrlKey || event.metaKey) && !event.target.matches("input");
      if (isUndo) this.corrections.undo();
    });
  }

  async load(address) {
    const load = ++this.#loads;
    if (address.user !== this.known?.user) {
      this.known = new Known(address.user, () => this.redraw());
      this.corrections = new Corrections(address.user, () => this.redraw(), this.reload);
      for (const view of Object.values(this.views)) view.clear();
      this.redraw();
    }
    const view = address.view === "places" ? this.views.places : this.views.diary;
    await view.load(address);
    if (load !== this.#loads) return;
    this.view = view;
    byId("places-pane").hidden = view !== this.views.places;
    byId("stays-pane").hidden = view === this.views.places;
    this.redraw();
    const shown = JSON.stringify([address.user, address.view, address.day, address.place]);
    if (shown !== this.shown) byId("panel").scrollTop = 0;
    this.shown = shown;
  }

  redraw() {
    const { lastDone } = this.corrections;
    for (const button of document.querySelectorAll(".undo"))
      Object.assign(button, { hidden: !lastDone, title: `Undo: ${lastDone}` });
    return this.view?.draw();
  }
}
