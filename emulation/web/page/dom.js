// Making elements. Strings only ever become text nodes, so a router's name cannot become markup.

export const byId = (id) => document.getElementById(id);
export const on = (id, type, listener) => byId(id).addEventListener(type, listener);

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

export function flag(element, classes) {
  for (const [name, wanted] of Object.entries(classes)) element.classList.toggle(name, Boolean(wanted));
}

const shown = new WeakMap();

// Rebuild an element only when its data change, so that focus, hover and selected text outlive a poll.
export function refill(element, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(element) === key) return;
  shown.set(element, key);
  const stops = () => [...element.querySelectorAll("button, summary, [tabindex]")];
  const focused = stops().indexOf(document.activeElement);
  const open = [...element.querySelectorAll("details")].map((details) => details.open);
  element.replaceChildren(...[build()].flat().filter(Boolean));
  element.querySelectorAll("details").forEach((details, place) => (details.open = open[place]));
  stops()[focused]?.focus({ preventScroll: true });
}

function filled(element, attributes, children) {
  set(element, attributes).append(...children.flat(Infinity).filter(Boolean));
  return element;
}
