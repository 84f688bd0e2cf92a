// Numbers as people read them, and load as a colour.

const RAMP = [
  [0, [176, 187, 201]],
  [0.15, [94, 190, 170]],
  [0.4, [120, 180, 60]],
  [0.6, [235, 185, 20]],
  [0.8, [240, 120, 20]],
  [1, [170, 20, 40]],
];

export const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.01 ? 1 : 0)}%`;
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const duration = (ms) => (ms < 1000 ? `${ms.toFixed(1)} ms` : `${(ms / 1000).toFixed(1)} s`);
export const brief = (ms) => `${ms < 10 ? Number(ms.toFixed(ms < 1 ? 2 : 1)) : Math.round(ms)} ms`;
export const latencyChange = ({ before_ms, after_ms }) =>
  `${after_ms - before_ms > -0.05 ? "adds" : "saves"} ${duration(Math.abs(after_ms - before_ms))}, ` +
  `from ${before_ms.toFixed(1)} to ${after_ms.toFixed(1)}\u00a0ms`;
export const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");

export function rate(bps) {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(bps) / 3)));
  return `${Number((bps / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T"][power]}bit/s`;
}

export function circuitLoad({ utilisation: [out, back], capacity_bps, delay_ms }) {
  const capacity = [...new Set(capacity_bps)].map(rate).join(" and ");
  return `${percent(out)} out and ${percent(back)} back, of ${capacity}${delay_ms ? `; ${duration(delay_ms)}` : ""}`;
}

export function loadColour(utilisation) {
  const load = Math.min(1, Math.max(0, utilisation));
  const above = Math.max(
    1,
    RAMP.findIndex(([stop]) => stop >= load),
  );
  const [[low, from], [high, to]] = [RAMP[above - 1], RAMP[above]];
  return `rgb(${from.map((part, i) => Math.round(part + ((to[i] - part) * (load - low)) / (high - low)))})`;
}

export const loadGradient = `linear-gradient(to right, ${RAMP.map(([stop, rgb]) => `rgb(${rgb}) ${100 * stop}%`)})`;
