// The page of `reweave whatif`: choose a failure and a scheme, and the map shows the loads.

import { byId, flag, html, on, refill, set } from "./dom.js";
import { counted, rate } from "./format.js";
import { NetworkMap } from "./map.js";
import { enablePointing } from "./pointing.js";
import { enableViewing } from "./viewing.js";

const MOST_NAMED = 6;
const CROWDED = 60;

const data = JSON.parse(byId("findings").textContent);
const { routers: names, links, failures, limit } = data;
const outcomes = await Promise.all(data.outcomes.map(unpacked));
const map = new NetworkMap(data);
const chosen = { outcome: 0, row: outcomes.length ? highest(outcomes[0].mlu) : 0, list: "by-failure" };

const ends = (arc) => (arc % 2 ? [...links[arc >> 1]].reverse() : links[arc >> 1]);
const arcName = (arc) => `${names[ends(arc)[0]]} > ${names[ends(arc)[1]]}`;
const percent = (share) => (share > 0 && share < 0.0005 ? "< 0.1%" : `${(100 * share).toFixed(1)}%`);
const loadCell = (load) => html("td", { class: load > limit ? "number over" : "number" }, percent(load));
const titles = (...words) => words.map((word) => html("th", { class: "number" }, word));
const loadsNow = () => outcomes[chosen.outcome]?.loads[chosen.row];
const listed = (all) =>
  all.slice(0, MOST_NAMED).join("; ") + (all.length > MOST_NAMED ? `; and ${all.length - MOST_NAMED} more` : "");

const renewTip = enablePointing(map, { describe, press });
setUpControls();
choose({});

function highest(values) {
  return values.reduce((best, value, place) => (value > values[best] ? place : best), 0);
}

// `changes` holds the intact network's utilisation, and then what each failure adds to it.
async function unpacked(outcome) {
  const packed = new Blob([Uint8Array.from(atob(outcome.changes), (letter) => letter.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const steps = new Int32Array(await new Response(stream).arrayBuffer());
  const arcs = 2 * links.length;
  const loads = failures.map((_, row) =>
    Float64Array.from({ length: arcs }, (_, arc) => (steps[arc] + (row ? steps[row * arcs + arc] : 0)) / data.steps),
  );
  const worstRows = Array.from({ length: arcs }, (_, arc) => highest(loads.map((each) => each[arc])));
  return { ...outcome, loads, worstRows };
}

function choose(changes) {
  Object.assign(chosen, changes);
  byId("outcome").value = chosen.outcome;
  for (const id of ["by-failure", "by-link"]) set(byId(id), { "aria-pressed": id === chosen.list });
  showMap();
  refill(byId("chosen"), [chosen.row, chosen.outcome], details);
  const table = chosen.list === "by-link" ? linkTable : failureTable;
  refill(byId("list"), [chosen.list, chosen.outcome, byId("filter").value], () => outcomes.length && table());
  for (const row of byId("list").querySelectorAll("[data-row]"))
    set(row, { "aria-current": Number(row.dataset.row) === chosen.row });
  renewTip();
}

function showMap() {
  const [failure, loads] = [failures[chosen.row], loadsNow()];
  const dead = failure.router === null ? [] : [{ router: failure.router }];
  const faults = dead.length ? [] : failure.links.map((link) => ({ link: links[link] }));
  const busiest = loads?.some(Boolean) ? ends(highest(loads)) : [];
  const named = [...busiest, ...dead.map(({ router }) => router)];
  map.show({ utilisation: loads, dead, faults, stopped: failure.cut_off }, named);
  for (const [link, element] of map.links.entries())
    flag(element, { over: loads && Math.max(loads[2 * link], loads[2 * link + 1]) > limit });
}

function details() {
  const { row } = chosen;
  const { title, cut_off, needs_capacity, bound, too_small } = failures[row];
  const unit = data.latency_unit;
  const lines = outcomes.map((outcome, place) =>
    pressable({ outcome: place }, { "aria-current": place === chosen.outcome }, [
      html("td", {}, outcome.label),
      loadCell(outcome.mlu[row]),
      html("td", {}, outcome.mlu[row] > 0 && arcName(highest(outcome.loads[row]))),
      html("td", { class: outcome.avoidable[row] > 0 ? "number over" : "number" }, percent(outcome.lost[row])),
      html("td", { class: "number" }, outcome.added_latency[row].toFixed(2) + (unit === "ms" ? " ms" : "")),
    ]),
  );
  const header = [html("th", {}, "scheme"), titles("MLU"), html("th", {}, "busiest link")];
  const added = `added ${unit === "ms" ? "latency" : unit}`;
  return [
    html("h3", {}, row ? `When ${title} fails` : "With no failure"),
    html("table", {}, html("tr", {}, header, titles("lost", added)), lines),
    cut_off.length && html("p", {}, html("b", {}, "Cut off: "), listed(cut_off.map((router) => names[router]))),
    needs_capacity &&
      html(
        "p",
        {},
        html("b", { class: "bad" }, "Capacity is needed. "),
        `Under any routing, a link is at ${percent(bound)} or more.`,
        too_small.length && ` Too small: ${listed(too_small.map(arcName))}`,
      ),
  ];
}

// An MLU that is low because traffic is dropped must not pass for a good one.
function mluCell(outcome, row) {
  const cell = loadCell(outcome.mlu[row]);
  if (outcome.avoidable[row] > 0) cell.append(html("small", {}, `drops ${percent(outcome.avoidable[row])}`));
  return cell;
}

function failureTable() {
  const { mlu } = outcomes[chosen.outcome];
  const rows = [...failures.keys()].slice(1).sort((a, b) => mlu[b] - mlu[a]);
  const lines = [0, ...rows]
    .filter((row) => matches(failures[row].title))
    .map((row) => {
      const { title, needs_capacity, cut_off } = failures[row];
      const tags = [
        needs_capacity && html("em", {}, "needs capacity"),
        cut_off.length && html("em", { class: "parts" }, `cuts off ${counted(cut_off.length, "router")}`),
      ];
      const cells = outcomes.map((outcome) => mluCell(outcome, row));
      return pressable({ row }, { "data-row": row }, [html("td", {}, title, " ", tags), cells]);
    });
  return compared("MLU after each failure, worst first", lines);
}

function linkTable() {
  const worst = (outcome, arc) => outcome.loads[outcome.worstRows[arc]][arc];
  const shown = outcomes[chosen.outcome];
  const lines = [...shown.worstRows.keys()]
    .sort((a, b) => worst(shown, b) - worst(shown, a))
    .filter((arc) => matches(arcName(arc)))
    .map((arc) => {
      const row = shown.worstRows[arc];
      const cause = row ? `worst when ${failures[row].title} fails` : "no failure adds to that";
      const usual = `${percent(shown.loads[0][arc])} of ${rate(data.capacity_bps[arc])}; ${cause}`;
      const cells = outcomes.map((outcome) => loadCell(worst(outcome, arc)));
      return pressable({ row }, { "data-row": row }, [html("td", {}, arcName(arc), html("small", {}, usual)), cells]);
    });
  return compared("Each link's worst utilisation", lines);
}

function compared(title, lines) {
  const header = titles(...outcomes.map(({ label }) => label));
  flag(header[chosen.outcome], { sorted: true });
  return html("table", {}, html("tr", {}, html("th", {}, title), header), lines);
}

function matches(text) {
  return text.toLowerCase().includes(byId("filter").value.trim().toLowerCase());
}

function pressable(choice, attributes, cells) {
  const row = html("tr", { tabindex: 0, ...attributes }, cells);
  row.addEventListener("click", () => choose(choice));
  row.addEventListener("keydown", (event) => {
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling, Enter: row }[event.key];
    if (!next?.hasAttribute("tabindex")) return;
    event.preventDefault();
    next.focus();
    next.click();
  });
  return row;
}

function describe(element) {
  const link = map.links.indexOf(element);
  if (link < 0) return [names[map.routers.indexOf(element)]];
  const loads = loadsNow();
  const failed = failures[chosen.row].links.includes(link);
  const load = (arc) => (failed ? "failed, " : loads ? `${percent(loads[arc])} of ` : "");
  return [2 * link, 2 * link + 1].map((arc) => `${arcName(arc)}: ${load(arc)}${rate(data.capacity_bps[arc])}`);
}

// Pressing what has failed mends it.
function press(element) {
  const [link, router] = [map.links.indexOf(element), map.routers.indexOf(element)];
  const pressed = (each) => (link < 0 ? each.router === router : each.kind === "link" && each.links[0] === link);
  const row = failures.findIndex(pressed);
  choose({ row: row < 0 || row === chosen.row ? 0 : row });
  reveal();
}

function reveal() {
  const [list, row] = [byId("list"), byId("list").querySelector("[aria-current=true]")];
  if (row) list.scrollTop += row.getBoundingClientRect().top - list.getBoundingClientRect().top - list.clientHeight / 2;
}

function setUpControls() {
  byId("over-key").textContent = `over ${Number((100 * limit).toFixed(2))}%`;
  for (const router of data.retired) flag(map.routers[router], { retired: true });

  byId("outcome").append(...outcomes.map(({ label }, place) => html("option", { value: place }, label)));
  on("outcome", "change", () => choose({ outcome: Number(byId("outcome").value) }));
  for (const list of ["by-failure", "by-link"]) on(list, "click", () => choose({ list }));
  on("filter", "input", () => choose({}));
  on("sentences", "click", ({ target: { dataset } }) => {
    if (!dataset.row) return;
    const outcome = outcomes.findIndex(({ scheme }) => scheme === dataset.scheme);
    choose({ row: Number(dataset.row), outcome: outcome < 0 ? chosen.outcome : outcome });
    reveal();
  });

  // On a true map, the routers of one region would hide the links between them.
  enableViewing(map, data.layouts, names.length > CROWDED ? { first: "schematic" } : {});
}
