// Building the page. Every string becomes a text node, so no name can ever be read as markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat().filter((child) => child || child === 0);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") for (const entry of Object.entries(value)) element.style.setProperty(...entry);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const ICONS = {
  yes: "M3 8.5l3.5 3.5L13 4.5",
  no: "M4 4l8 8M12 4l-8 8",
  add: "M8 3v10M3 8h10",
  walk: "M8.7 2v.1M8.3 5L7.5 9.5 5.5 14.5M7.5 9.5l2.5 2v3M5 8l1-2.3L8.3 5l1.2 2.5 2 .8",
  bike: "M1 11a2.5 2.5 0 1 0 5 0a2.5 2.5 0 1 0-5 0M10 11a2.5 2.5 0 1 0 5 0a2.5 2.5 0 1 0-5 0M3.5 11L6 6h5M5 4.5h2M12.5 11L10.5 3.5H9",
  vehicle: "M3.5 2.5h9v9.5h-9zM3.5 7.5h9M5 12v2M11 12v2M5.8 9.8v.1M10.2 9.8v.1",
  flight: "M8 1.5v12M1.5 10L8 6l6.5 4M5.5 14.5L8 13l2.5 1.5",
  unknown: "M3 8h.1M8 8h.1M13 8h.1",
};

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));

/** Replaces the children, but leaves alone what is the same, so that focus and selected text survive a refresh. */
export function fill(parent, ...children) {
  const wanted = present(children);
  const same = (node, index) => node.isEqualNode(parent.childNodes[index]);
  if (wanted.length !== parent.childNodes.length || !wanted.every(same)) parent.replaceChildren(...wanted);
}

/**
 * Makes a list show `entries`, each `[id, what it is drawn from, draw]`. Only those that changed are rebuilt, and they
 * keep the focus and what was typed, so that a live update never disturbs the user.
 */
export function syncList(list, entries) {
  const old = new Map([...list.children].map((item) => [item.dataset.id, item]));
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const focusedItem = [...old.values()].find((item) => item.contains(focused));
  const focusedIndex = [...list.children].indexOf(focusedItem);
  const part = (item, key) => [...item.querySelectorAll("[data-key]")].find((other) => other.dataset.key === key);
  const items = entries.map(([id, source, draw]) => {
    const item = old.get(id) ?? html("li", { "data-id": id });
    if (item.drawnFrom !== (item.drawnFrom = JSON.stringify(source))) {
      const typed = [...item.querySelectorAll("input")].filter((input) => input.value !== input.defaultValue);
      item.replaceChildren(...present([draw()]));
      for (const { dataset, value } of typed) {
        const input = part(item, dataset.key);
        if (input) Object.assign(input, { value }).dispatchEvent(new Event("input"));
      }
    }
    return item;
  });
  for (const item of old.values()) if (!items.includes(item)) item.remove();
  items.forEach((item, index) => list.children[index] === item || list.insertBefore(item, list.children[index]));
  if (focused && document.activeElement !== focused) {
    const near = [...items.slice(focusedIndex), ...items.toReversed()].map((item) => part(item, "summary"));
    ((focusedItem.isConnected && part(focusedItem, focused.dataset.key)) || near.find(Boolean))?.focus();
  }
}

export const field = (label, attributes) => html("label", { class: "field" }, label, html("input", attributes));

/** A form that hands `onSubmit` its inputs' values by name. If that returns text, it is shown as what is wrong. */
export function form(label, onSubmit, onCancel, ...content) {
  const problem = html("p", { class: "wrong", role: "alert" });
  const onsubmit = (event) => {
    event.preventDefault();
    const wrong = onSubmit(Object.fromEntries(new FormData(event.target)));
    problem.textContent = typeof wrong === "string" ? wrong : "";
  };
  const buttons = [
    html("button", { class: "primary", "data-key": "submit" }, label),
    html("button", { type: "button", class: "quiet", onclick: onCancel }, "Cancel"),
  ];
  return html("form", { class: "editor", onsubmit }, ...content, problem, html("div", { class: "row" }, buttons));
}

let toastTimer;

export function toast(text, action) {
  const clear = () => byId("toast").replaceChildren();
  const act = () => {
    clear();
    action.run();
  };
  byId("toast").replaceChildren(html("p", {}, text, action && html("button", { onclick: act }, action.label)));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(clear, action ? 10000 : 5000);
}
