// The MLU over time: with no failure, with the chosen one, and with whichever is worst at each time.

import { line } from "./bands.js";
import { byId, html, set, svg } from "./dom.js";
import { data, percent, share, when } from "./findings.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [44, 8, 20, 140];
const LETTER_PX = 6.5;

export function drawPlot(outcome, row) {
  const [plot, count] = [byId("plot"), data.times.length];
  const upgraded = !outcome.staged && data.upgrades?.scheme === outcome.scheme && data.upgrades.envelope;
  const lines = [
    { kind: "any", name: "with the worst failure of each time", loads: outcome.envelope },
    { kind: "intact", name: when(0), loads: outcome.timeline[0] },
    row && { kind: "failed", name: when(row), loads: outcome.timeline[row] },
    upgraded && { kind: "upgraded", name: "at worst, once upgraded", loads: upgraded },
  ].filter(Boolean);
  const right = plot.getBoundingClientRect().width - RIGHT;
  const top = 1.05 * Math.max(data.limit, ...lines.flatMap(({ loads }) => [...loads].map(share)));
  const x = (matrix) => LEFT + (matrix / (count - 1)) * (right - LEFT);
  const y = (utilisation) => BOTTOM - (utilisation / top) * (BOTTOM - TOP);
  const span = (point) => [point * data.step, Math.min(count, (point + 1) * data.step) - 1];
  const pointX = (point) => x((span(point)[0] + span(point)[1]) / 2);
  const level = (kind, height) => svg("line", { class: kind, x1: LEFT, x2: right, y1: y(height), y2: y(height) });
  const upright = (kind, at) => svg("line", { class: kind, x1: at, x2: at, y1: TOP, y2: BOTTOM });
  const text = (kind, [at, height], words, anchor = "middle") => {
    const half = anchor === "middle" ? (LETTER_PX * words.length) / 2 : 0;
    const inside = Math.max(kind === "peak" ? LEFT + half : half, Math.min(right + RIGHT - half, at));
    return svg("text", { class: kind, x: inside, y: height, "text-anchor": anchor }, words);
  };

  const rise = roundStep(top / 4, [1, 2, 5, 10].map((each) => each * 10 ** Math.floor(Math.log10(top / 4))));
  const levels = multiples(rise, top).filter((height) => Math.abs(y(height) - y(data.limit)) > 11);
  const room = LETTER_PX * data.times[count - 1].length + 16;
  // Whole days and their parts, if the matrices are hourly or come every five minutes.
  const stride = roundStep((room * count) / (right - LEFT), [1, 2, 3, 6, 12, 24, 48, 72, 144], 288);
  const ticks = multiples(stride, count - 1).filter((matrix) => !matrix || x(matrix) + room / 2 < right + 2 * RIGHT);
  const worst = outcome.matrix[row];
  const peak = [pointX(Math.floor(worst / data.step)), y(share(outcome.mlu[row]))];
  const trained = outcome.fitted && data.trained > 0 && x(Math.min(data.trained - 0.5, count - 1));
  const [cursor, reading] = [upright("cursor", -1), text("", [LEFT, 10], "", "start")];
  const isWorst = outcome.mlu[row] === outcome.mlu[outcome.order[0]];
  const summary = `${isWorst ? "worst" : "this line's peak"}: ${percent(outcome.mlu[row])} at ${data.times[worst]}`;
  const label = text("peak", [peak[0], peak[1] - 8], summary);

  set(plot, { "aria-label": `The MLU over time ${when(row)}; ${summary}` }).replaceChildren(
    ...[
      levels.map((at) => [level("", at), text("", [LEFT - 5, y(at) + 4], `${+(100 * at).toPrecision(3)}%`, "end")]),
      ticks.map((at) => [upright("", x(at)), text("", [x(at), BOTTOM + 14], data.times[at])]),
      lines.map(({ kind, loads }) =>
        svg("path", { class: kind, d: line([...loads].map((load, point) => [pointX(point), y(share(load))])) }),
      ),
      trained ? [upright("trained", trained), text("", [trained - 4, BOTTOM - 4], "fitted up to here", "end")] : [],
      level("limit", data.limit),
      text("limit", [LEFT - 5, y(data.limit) + 4], data.limit_text, "end"),
      svg("circle", { class: "peak", cx: peak[0], cy: peak[1], r: 4 }),
      [label, cursor, reading],
    ].flat(2),
  );
  byId("plot-keys").replaceChildren(
    html("b", {}, data.step > 1 ? `MLU over time, the highest of every ${data.step} matrices` : "MLU over time"),
    ...lines.map(({ kind, name }) => html("span", { class: kind }, html("i", {}), name)),
  );

  plot.onpointermove = ({ offsetX }) => {
    const matrix = Math.round(Math.max(0, Math.min(1, (offsetX - LEFT) / (right - LEFT))) * (count - 1));
    const point = Math.floor(matrix / data.step);
    const times = [...new Set(span(point))].map((each) => data.times[each]).join(" to ");
    const brief = { any: "at worst", intact: "with no failure", failed: "with this one", upgraded: "once upgraded" };
    const figures = lines.map(({ kind, loads }) => `${percent(loads[point])} ${brief[kind]}`);
    reading.textContent = `${times}: ${figures.join(", ")}`;
    set(cursor, { x1: pointX(point), x2: pointX(point) });
    set(label, { visibility: peak[1] < TOP + 14 ? "hidden" : "visible" });
  };
  plot.onpointerleave = () => drawPlot(outcome, row);
}

const multiples = (step, most) => Array.from({ length: Math.floor(most / step) + 1 }, (_, count) => count * step);

// The first of `steps` that is at least `least`, and else a multiple of `large`.
function roundStep(least, steps, large = least) {
  return steps.find((step) => step >= least) ?? large * Math.ceil(least / large);
}
