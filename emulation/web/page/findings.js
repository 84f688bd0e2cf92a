// What a what-if found, as `whatif_data.py` wrote it into the page.

import { byId } from "./dom.js";

export const data = JSON.parse(byId("findings").textContent);
export const names = data.routers;
export const links = data.links;
export const failures = data.failures;
export const outcomes = await Promise.all(
  data.outcomes.map(async (outcome) => ({
    ...outcome,
    loads: await unpacked(outcome.loads),
    peak_at: await unpacked(outcome.peak_at),
    timeline: await unpacked(outcome.timeline),
  })),
);
export const circuitsOf = links.map(() => []);
for (const [number, circuit] of data.circuits.entries()) circuitsOf[circuit.link].push({ ...circuit, number });
export const sites = [...new Set(data.sites)]
  .filter(Boolean)
  .map((name) => ({ name, routers: [...names.keys()].filter((router) => data.sites[router] === name) }));

// A load is twice its tenths of a percent, plus 1 if it is over the limit.
export const share = (load) => (load >> 1) / 1000;
export const isOver = (load) => Boolean(load & 1);
export const percent = (load) => `${((load >> 1) / 10).toLocaleString("en", { minimumFractionDigits: 1 })}%`;

export const ends = (arc) => (arc % 2 ? [...links[arc >> 1]].reverse() : links[arc >> 1]);
export const arcName = (arc) => `${names[ends(arc)[0]]} > ${names[ends(arc)[1]]}`;
export const linkName = (link) => `${names[links[link][0]]} - ${names[links[link][1]]}`;
export const atTime = (matrix) => (data.timed ? ` at ${data.times[matrix]}` : "");
export const when = (row) =>
  row ? `when ${failures[row].title} fail${failures[row].kind === "pair" ? "" : "s"}` : "with no failure";

// The "links", "circuits" or "routers" that a failure takes down, without those that are down for maintenance.
export const failed = (row, part) => failures[row][part].filter((each) => !failures[0][part].includes(each));

// The row of the single failure of a link, a circuit or a router, or -1.
export function rowOf(kind, number) {
  return failures.findIndex((each, row) => each.kind === kind && failed(row, `${kind}s`).includes(number));
}

// A table with a row for each failure. The first is stored as it is, and the others by what they add to it.
async function unpacked(text) {
  const packed = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const cells = new Int32Array(await new Response(stream).arrayBuffer());
  const width = cells.length / failures.length;
  for (let cell = width; cell < cells.length; cell++) cells[cell] += cells[cell % width];
  return failures.map((_, row) => cells.subarray(row * width, (row + 1) * width));
}
