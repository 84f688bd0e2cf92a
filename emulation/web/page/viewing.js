// The controls that both pages have: the layout, zoom, and the legend of load.

import { byId, html } from "./dom.js";
import { loadGradient } from "./format.js";

const ZOOM_STEP = 1.5;

// Shows the map in the layout `first`. `moreKeys` are the page's own, each with what it does.
export function enableViewing(map, layouts, { first = Object.keys(layouts)[0], moreKeys = {} }) {
  const options = Object.keys(layouts).map((name) => html("option", {}, name));
  const layout = html("select", { id: "layout", "aria-label": "Layout" }, options);
  const fit = () => map.setLayout(layout.value);
  const zoom = (factor) => () => {
    const focused = document.activeElement.closest("#map [role=button]");
    map.camera.zoom(factor, focused ? map.pointOf(focused) : undefined);
  };
  const keys = { "+": zoom(ZOOM_STEP), "=": zoom(ZOOM_STEP), "-": zoom(1 / ZOOM_STEP), 0: fit, ...moreKeys };
  const button = (id, text, purpose, key) =>
    Object.assign(html("button", { id, "aria-label": purpose, title: `${purpose} (${key})` }, text), {
      onclick: keys[key],
    });
  byId("tools").append(
    html("span", { class: "gap" }),
    Object.assign(layout, { value: first, hidden: options.length < 2, onchange: fit }),
    button("zoom-out", "−", "Zoom out", "-"),
    button("zoom-in", "+", "Zoom in", "+"),
    button("fit", "Fit", "Fit the whole network", "0"),
  );
  addEventListener("keydown", (event) => {
    if (!event.ctrlKey && !event.metaKey && !event.target.matches("input, select")) keys[event.key]?.();
  });
  byId("legend").prepend(html("span", {}, "Load, leaving each end: 0", html("i", { id: "ramp" }), "100%"));
  byId("ramp").style.background = loadGradient;
  fit();
}
