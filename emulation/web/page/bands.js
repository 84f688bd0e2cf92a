// The shapes of tunnels and detours. `points` are the routers' places on the screen, and `size` is 1 on a roomy map.

import { svg } from "./dom.js";

export const line = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

// A wide band under the links. Those whose keys are not in `known` are drawn from end to end as they appear.
export function detourBands(detours, points, size, known) {
  return detours.map(({ path, share }) =>
    svg("path", {
      d: line(path.map((router) => points[router])),
      "stroke-width": 5 + size * (4 + 19 * share),
      "data-path": path,
      pathLength: 1,
      class: known.has(String(path)) ? "" : "new",
    }),
  );
}

// An arrow to the right of each arc, as wide as the share of the pair's traffic that takes it.
export function tunnelBands(tunnels, points, size) {
  const arcs = new Map();
  for (const { path, share } of tunnels) {
    for (const [hop, head] of path.slice(1).entries()) {
      const arc = arcs.get(`${path[hop]},${head}`) ?? { ends: [points[path[hop]], points[head]], share: 0 };
      arcs.set(`${path[hop]},${head}`, { ...arc, share: arc.share + share });
    }
  }
  return [...arcs.values()].filter(({ share }) => share > 0).flatMap(({ ends, share }) => arrow(ends, share, size));
}

function arrow([[x1, y1], [x2, y2]], share, size) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
  const at = (along, right) => [x1 + dx * along - dy * right, y1 + dy * along + dx * right];
  const width = 1.2 + 3.3 * size * Math.min(1, share);
  const [aside, inset, head] = [3 + 4 * size + width / 2, Math.min(9 * size, length / 6), 3 + width];
  const tip = length - inset;
  if (length < 6 * head) return [svg("path", { d: line([at(inset, aside), at(tip, aside)]), "stroke-width": width })];
  return [
    svg("path", { d: line([at(inset, aside), at(tip - head, aside)]), "stroke-width": width }),
    svg("polygon", {
      points: [at(tip, aside), at(tip - 1.6 * head, aside + 0.7 * head), at(tip - 1.6 * head, aside - 0.7 * head)].join(
        " ",
      ),
    }),
  ];
}
