// Pointing at links and routers, with the mouse or the keys: the tip, pressing, and moving on.

import { byId, html, set } from "./dom.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PAN_PX = 60;

// `describe(element)` gives the tip's lines, and `press(element, shift)` acts. Returns a function that renews the tip.
export function enablePointing(map, { describe, press }) {
  const [picture, tip] = [byId("map"), html("div", { id: "tip", hidden: "" })];
  picture.after(tip);
  const elements = [...map.routers, ...map.links];
  const elementOf = (event) => event.target.closest("[role=button]");
  let pointed = null;

  function renew() {
    tip.hidden = !pointed;
    if (!pointed) return;
    tip.textContent = describe(pointed).join("\n");
    const [x, y] = map.pointOf(pointed);
    const above = y - tip.offsetHeight - 18;
    tip.style.left = `${Math.max(4, Math.min(map.camera.width - tip.offsetWidth - 4, x - tip.offsetWidth / 2))}px`;
    tip.style.top = `${Math.max(0, Math.min(map.camera.height - tip.offsetHeight, above < 0 ? y + 18 : above))}px`;
  }

  function point(element) {
    pointed = element;
    renew();
  }

  // The nearest one that way, where straying to the side counts double.
  function next(from, [dx, dy]) {
    const [x, y] = map.pointOf(from);
    const costs = elements.map((element) => {
      const [toX, toY] = map.pointOf(element);
      const ahead = (toX - x) * dx + (toY - y) * dy;
      return ahead > 0.01 ? ahead + 2 * Math.abs((toX - x) * dy - (toY - y) * dx) : Infinity;
    });
    const least = Math.min(...costs);
    return least < Infinity ? elements[costs.indexOf(least)] : from;
  }

  picture.addEventListener("pointerover", (event) => point(elementOf(event)));
  picture.addEventListener("pointerleave", () => point(null));
  picture.addEventListener("click", (event) => {
    // The second half of a double click would undo the first.
    if (elementOf(event) && event.detail < 2) press(elementOf(event), event.shiftKey);
  });
  // Not on the picture, which such a listener would make a stop for the Tab key.
  picture.parentElement.addEventListener("focusin", ({ target }) => {
    for (const element of elements) set(element, { tabindex: element === target ? 0 : -1 });
    if (!target.matches(":focus-visible")) return;
    map.camera.reveal(map.pointOf(target));
    point(target);
  });
  picture.parentElement.addEventListener("focusout", () => point(null));
  picture.addEventListener("keydown", (event) => {
    const [element, arrow] = [elementOf(event), ARROWS[event.key]];
    if (!element || event.ctrlKey || event.metaKey || event.altKey) return;
    if (arrow && event.shiftKey) map.camera.pan(-PAN_PX * arrow[0], -PAN_PX * arrow[1]);
    else if (arrow) next(element, arrow).focus({ preventScroll: true });
    else if (event.key !== "Enter" && event.key !== " ") return;
    else if (!event.repeat) press(element, event.shiftKey);
    event.preventDefault();
  });
  set(elements[0], { tabindex: 0 });
  return renew;
}
