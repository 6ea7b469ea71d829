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

const ICONS = { yes: "M3 8.5l3.5 3.5L13 4.5", no: "M4 4l8 8M12 4l-8 8", arrow: "M5 3l6 5-6 5" };

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));

/** Replaces the children, but leaves alone what is the same, so that focus and selected text survive a refresh. */
export function fill(parent, ...children) {
  const wanted = present(children);
  const same = (node, index) => node.isEqualNode(parent.childNodes[index]);
  if (wanted.length !== parent.childNodes.length || !wanted.every(same)) parent.replaceChildren(...wanted);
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
