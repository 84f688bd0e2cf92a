// A link's circuits on the map, for both pages.

import { svg } from "./dom.js";

const STROKE_GAP_PX = 3.5;

// One stroke across the link for each {bundle, state}, and a ring round those of a bundle. `part` says where along it.
export function strokes(link, all, [from, to], size, part = 0.5) {
  const circuits = [...all].sort((one, other) => one.bundle.localeCompare(other.bundle));
  const [dx, dy] = [0, 1].map((axis) => to[axis] - from[axis]);
  const gap = Math.min(STROKE_GAP_PX, Math.hypot(dx, dy) / 2 / circuits.length);
  const x = (place) => gap * (place - (circuits.length - 1) / 2);
  const reach = 3 + 2 * size;
  const rings = [...new Set(circuits.map(({ bundle }) => bundle))].filter(Boolean).map((name) => {
    const places = [...circuits.keys()].filter((place) => circuits[place].bundle === name);
    const width = x(places.at(-1)) - x(places[0]) + 6;
    return svg("rect", { x: x(places[0]) - 3, y: -reach - 2, width, height: 2 * reach + 4, rx: 4 });
  });
  const [point, degrees] = [[from[0] + part * dx, from[1] + part * dy], (Math.atan2(dy, dx) * 180) / Math.PI];
  return svg(
    "g",
    { "data-link": link, transform: `translate(${point}) rotate(${degrees})` },
    circuits.map(({ state }, place) => svg("path", { class: state, d: `M${x(place)} ${-reach}v${2 * reach}` })),
    rings,
  );
}
