// The page of `reweave whatif`: choose a failure and a scheme, and the map and the plot show the loads.

import { byId, flag, html, on, refill, set } from "./dom.js";
import { arcName, atTime, circuitsOf, data, ends, failed, failures, isOver, links, names } from "./findings.js";
import { outcomes, percent, rowOf, share, sites } from "./findings.js";
import { NetworkMap } from "./map.js";
import { addLayers, drawOverlay } from "./overlay.js";
import { drawPlot } from "./plot.js";
import { enablePointing } from "./pointing.js";
import { additionWords, circuitWords, details, lists } from "./tables.js";
import { enableViewing } from "./viewing.js";

const CROWDED = 60;
const MOST_LABELLED = 6;
const MOST_IN_TIP = 8;

const chosen = remembered();
const hasPlot = outcomes.length > 0 && data.times.length > 1;
let drawing;
const map = new NetworkMap(data, (drawn) => drawOverlay((drawing = drawn), chosen.row));
addLayers();
const renewTip = enablePointing(map, { describe, press });
setUpControls();
choose({});
reveal();

// The address holds the choice by name, so that it outlives a reload, can be sent on, and fits the next run's page too.
function remembered() {
  const kept = new URLSearchParams(location.hash.slice(1));
  const outcome = Math.max(0, outcomes.findIndex(({ label }) => label === kept.get("scheme")));
  const row = failures.findIndex(({ title }) => title === kept.get("failure"));
  const known = (name, choices, usual = choices[0]) => (choices.includes(kept.get(name)) ? kept.get(name) : usual);
  return {
    outcome,
    row: row < 0 ? (outcomes[outcome]?.order[0] ?? 0) : row,
    list: known("list", Object.keys(lists).filter((list) => list !== "by-upgrade" || data.upgrades)),
    find: kept.get("find") ?? "",
    // On a true map, the routers of one region would hide the links between them.
    layout: known("layout", Object.keys(data.layouts), names.length > CROWDED ? "schematic" : undefined),
  };
}

function remember() {
  const { row, outcome, ...rest } = chosen;
  const kept = { failure: failures[row].title, scheme: outcomes[outcome]?.label ?? "", ...rest };
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(kept).filter(([, value]) => value))}`);
}

function choose(changes) {
  const { row, outcome, list, find } = Object.assign(chosen, changes);
  const shown = outcomes[outcome];
  byId("outcome").value = outcome;
  byId("filter").value = find;
  for (const id of Object.keys(lists)) set(byId(id), { "aria-pressed": id === list });
  flag(byId("map"), { upgrading: list === "by-upgrade" });
  showMap();
  if (hasPlot) drawPlot(shown, row);
  refill(byId("chosen"), [row, outcome], () => details(chosen));
  refill(byId("list"), [list, outcome, find], () => shown && lists[list](shown, find));
  for (const line of byId("list").querySelectorAll("[data-row]"))
    set(line, { "aria-current": Number(line.dataset.row) === row });
  renewTip();
  if (Object.keys(changes).length) remember();
}

function showMap() {
  const { row } = chosen;
  const [{ cut_off, shortfall }, shown, dead] = [failures[row], outcomes[chosen.outcome], failed(row, "routers")];
  const loads = shown?.loads[row];
  const cut = failed(row, "links").filter((link) => !links[link].some((router) => dead.includes(router)));
  const busiest = loads?.some(Boolean) ? ends(shown.busiest[row]) : [];
  const touched = [...cut, ...failed(row, "circuits").map((circuit) => data.circuits[circuit].link)];
  const mentioned = [dead, cut_off, touched.map((link) => links[link]), shortfall?.arcs.map(ends) ?? []];
  const state = {
    utilisation: loads && [...loads].map(share),
    dead: dead.map((router) => ({ router })),
    faults: cut.map((link) => ({ link: links[link] })),
    stopped: cut_off,
    named: [data.named, busiest, ...mentioned.map((each) => each.slice(0, MOST_LABELLED))].flat(2),
  };
  map.show(state, [...busiest, ...dead]);
  for (const [link, element] of map.links.entries())
    flag(element, { over: loads && (isOver(loads[2 * link]) || isOver(loads[2 * link + 1])) });
  if (drawing) drawOverlay(drawing, row);
}

function describe(element) {
  const [link, router] = [map.links.indexOf(element), map.routers.indexOf(element)];
  const { row } = chosen;
  const state = (part, number) =>
    failures[0][part].includes(number) ? "down for maintenance" : failures[row][part].includes(number) && "failed";
  const words = (...parts) => parts.filter(Boolean).join(", ");
  if (link < 0) {
    const [site, stub] = [data.sites?.[router], data.no_transit.includes(router)];
    return [words(names[router], site && `in site ${site}`, stub && "carries no transit", state("routers", router))];
  }
  const [shown, circuits] = [outcomes[chosen.outcome], circuitsOf[link]];
  const load = (arc) => {
    if (state("links", link) || !shown) return words(state("links", link), data.capacities[arc]);
    const of = circuits.length > 1 ? "its fullest circuit" : data.capacities[arc];
    return `${percent(shown.loads[row][arc])} of ${of}${atTime(shown.peak_at[row][arc])}`;
  };
  const listed = circuits
    .filter(({ name }) => name)
    .map((each) => words(circuitWords(each), state("circuits", each.number)));
  const additions = data.upgrades?.additions.filter((each) => each.link === link) ?? [];
  return [
    ...[2 * link, 2 * link + 1].map((arc) => `${arcName(arc)}: ${load(arc)}`),
    ...listed.slice(0, MOST_IN_TIP),
    ...(listed.length > MOST_IN_TIP ? [`and ${listed.length - MOST_IN_TIP} more circuits`] : []),
    ...additions.map((each) => `add ${additionWords(each)}`),
  ];
}

function press(element) {
  const link = map.links.indexOf(element);
  toggle(link < 0 ? rowOf("router", map.routers.indexOf(element)) : rowOf("link", link));
}

// Pressing what has failed mends it.
function toggle(row) {
  choose({ row: row < 0 || row === chosen.row ? 0 : row });
  reveal();
}

function reveal() {
  const [list, row] = [byId("list"), byId("list").querySelector("[aria-current=true]")];
  if (row) list.scrollTop += row.getBoundingClientRect().top - list.getBoundingClientRect().top - list.clientHeight / 2;
}

function setUpControls() {
  const several = circuitsOf.some((circuits) => circuits.length > 1);
  const present = {
    "over-time": hasPlot,
    "peaks-key": hasPlot,
    "circuits-key": several,
    "reduced-key": several,
    "bundle-key": data.circuits.some(({ bundle }) => bundle),
    "down-key": failures[0].links.length + failures[0].circuits.length,
    "site-key": sites.length,
    "upgrade-key": data.upgrades,
    "by-upgrade": data.upgrades,
  };
  for (const [id, wanted] of Object.entries(present)) byId(id).hidden = !wanted;
  byId("over-key").textContent = `over ${data.limit_text}`;
  if (sites.length) byId("hint").textContent = "Click a link, a router or a site to fail it.";
  for (const router of data.retired) flag(map.routers[router], { retired: true });
  for (const part of ["links", "routers"]) for (const each of failures[0][part]) flag(map[part][each], { down: true });

  byId("outcome").append(...outcomes.map(({ label }, place) => html("option", { value: place }, label)));
  on("outcome", "change", () => choose({ outcome: Number(byId("outcome").value) }));
  for (const list of Object.keys(lists))
    on(list, "click", () => {
      choose({ list });
      byId("list").scrollTop = 0;
    });
  on("filter", "input", () => choose({ find: byId("filter").value }));
  on("sites", "click", ({ target, detail }) => {
    if (detail < 2) toggle(failures.findIndex(({ title }) => title === `site ${target.dataset.site}`));
  });
  on("sentences", "click", ({ target: { dataset } }) => {
    if (!dataset.row) return;
    const outcome = outcomes.findIndex(({ scheme }) => scheme === dataset.scheme);
    choose({ row: Number(dataset.row), outcome: outcome < 0 ? chosen.outcome : outcome, find: "" });
    reveal();
    byId("stage").scrollIntoView({ block: "nearest" });
  });
  for (const id of ["chosen", "list"]) {
    on(id, "click", ({ target }) => {
      const choices = Object.entries(target.closest("[data-row], [data-outcome]")?.dataset ?? {});
      choose(Object.fromEntries(choices.map(([name, number]) => [name, Number(number)])));
    });
    on(id, "keydown", (event) => {
      const row = event.target;
      const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling, Enter: row }[event.key];
      if (!next?.matches("tr[tabindex]")) return;
      event.preventDefault();
      next.focus();
      next.click();
    });
  }

  enableViewing(map, data.layouts, { first: chosen.layout });
  on("layout", "change", () => choose({ layout: byId("layout").value }));
  addEventListener("hashchange", () => {
    choose(remembered());
    map.setLayout((byId("layout").value = chosen.layout));
  });
  if (hasPlot) new ResizeObserver(() => drawPlot(outcomes[chosen.outcome], chosen.row)).observe(byId("stage"));
}
