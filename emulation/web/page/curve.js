// The share of the measured packets that arrived, by the time at which they were sent.

import { line } from "./bands.js";
import { svg } from "./dom.js";

const [LEFT, TOP, BOTTOM] = [38, 16, 84];

// `steps` are [milliseconds since the fault, share], and `moments` are {ms, name} to mark.
export function curve(steps, moments, width) {
  if (steps.length < 2) return [];
  const [first, last] = [steps[0][0], steps.at(-1)[0]];
  const x = (ms) => LEFT + ((ms - first) / (last - first)) * (width - LEFT);
  const y = (share) => BOTTOM - share * (BOTTOM - TOP);
  const edge = steps.slice(1).flatMap(([end], step) => [steps[step][0], end].map((ms) => [x(ms), y(steps[step][1])]));
  const text = (at, anchor, words) => svg("text", { x: at[0], y: at[1], "text-anchor": anchor }, words);
  const tick = [1, 2, 5, 10]
    .map((factor) => factor * 10 ** Math.floor(Math.log10(last / 4)))
    .find((ms) => ms >= last / 4);
  const ticks = [0, 1, 2, 3, 4].map((count) => count * tick).filter((ms) => x(ms) < width - 24);
  let free = 0;
  const marks = moments
    .filter(({ ms }) => x(ms) < width - 30)
    .flatMap(({ ms, name }) => {
      const named = x(ms) - 3.5 * name.length > free;
      if (named) free = x(ms) + 3.5 * name.length;
      return named
        ? [
            svg("line", { class: "moment", x1: x(ms), x2: x(ms), y1: TOP - 3, y2: BOTTOM }),
            text([x(ms), 10], "middle", name),
          ]
        : [];
    });
  return [
    ...[0, 1].flatMap((share) => [
      svg("line", { x1: LEFT, x2: width, y1: y(share), y2: y(share) }),
      text([LEFT - 4, y(share) + 4], "end", `${100 * share}%`),
    ]),
    svg("path", { class: "delivered", d: line([[LEFT, BOTTOM], ...edge, [width, BOTTOM]]) }),
    svg("path", { class: "edge", d: line(edge) }),
    ...ticks.map((ms) => text([x(ms), BOTTOM + 14], "middle", ms ? `${ms} ms` : "0")),
    ...marks,
  ];
}
