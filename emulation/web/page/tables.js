// The what-if's side: the chosen failure in detail, and the lists. A row or a button says in `data-row` and
// `data-outcome` what pressing it chooses.

import { flag, html } from "./dom.js";
import { arcName, atTime, circuitsOf, data, failed, failures, isOver, linkName, names } from "./findings.js";
import { outcomes, percent, when } from "./findings.js";
import { counted } from "./format.js";

const MOST_NAMED = 6;

const numberCell = (text, bad) => html("td", { class: bad ? "number over" : "number" }, text);
const loadCell = (load) => (load === null ? numberCell("-") : numberCell(percent(load), isOver(load)));
const titles = (...words) => words.map((word) => html("th", { class: "number" }, word));
const pressable = (attributes, ...cells) => html("tr", { tabindex: 0, ...attributes }, cells);
const small = (text) => text && html("small", {}, text);
const note = (text) => html("p", { class: "note" }, text);
const lead = (words, ...rest) => html("p", {}, html("b", {}, `${words} `), rest);
const listed = (all) =>
  all.slice(0, MOST_NAMED).join("; ") + (all.length > MOST_NAMED ? `; and ${all.length - MOST_NAMED} more` : "");

export function circuitWords({ name, capacity, bundle, min_links }) {
  const needs = min_links > 1 ? `, which needs ${min_links}` : "";
  return `circuit ${name}: ${capacity}${bundle && ` in bundle ${bundle}${needs}`}`;
}

export const additionWords = ({ count, capacity, bundle }) => `${count} x ${capacity}${bundle && ", in its bundle"}`;

export function details({ row, outcome: shown }) {
  const { kind, cut_off, parted, shortfall } = failures[row];
  const unit = data.latency_unit;
  const lines = outcomes.map((outcome, place) =>
    pressable(
      { "data-outcome": place, "aria-current": place === shown },
      html("td", {}, outcome.label),
      loadCell(outcome.mlu[row]),
      html("td", {}, outcome.loads[row].some(Boolean) && [arcName(outcome.busiest[row]), small(timeOf(outcome, row))]),
      numberCell(outcome.lost[row]),
      numberCell(outcome.avoidable[row], outcome.avoidable[row] !== "0%"),
      numberCell(outcome.added_latency[row] + (unit === "ms" ? " ms" : "")),
    ),
  );
  const header = [html("th", {}, "scheme"), titles("MLU"), html("th", {}, "busiest link")];
  const more = titles("all loss", "avoidable loss", `added ${unit === "ms" ? "latency" : unit}`);
  const routers = (all) => listed(all.map((router) => names[router]));
  const isDown = failures[0].links.length + failures[0].circuits.length;
  const title = !row && isDown ? "With no further failure" : when(row).replace("w", "W");
  return [
    html("h3", {}, title),
    html("table", {}, html("tr", {}, header, more), lines),
    outcomes.some(({ lost, avoidable }) => lost[row] !== avoidable[row]) &&
      note("All loss includes the demand of failed or cut-off routers. Avoidable loss is what still has a path."),
    isDown && lead("Maintenance:", `${failures[0].title}.`),
    kind === "site" && lead("Its routers:", routers(failed(row, "routers"))),
    kind === "srlg" && failed(row, "links").length && lead("Links down:", listed(failed(row, "links").map(linkName))),
    ...circuitLines(row),
    cut_off.length &&
      lead("Cut off:", routers(cut_off), `. That parts ${parted} of the demand, leaving out that of failed routers.`),
    shortfall &&
      html(
        "p",
        {},
        html("b", { class: "bad" }, "Capacity is needed. "),
        `Under any routing, a link is at ${shortfall.bound} or more${atTime(shortfall.matrix)}.`,
        shortfall.arcs.length && ` Too small: ${listed(shortfall.arcs.map(arcName))}`,
      ),
  ];
}

const timeOf = (outcome, row) => data.timed && data.times[outcome.matrix[row]];

// The circuits of a failed link, or of one that has lost some. Each is a button that fails it alone.
function circuitLines(row) {
  const [lost, { kind, links, circuits }] = [failed(row, "circuits"), failures[row]];
  const whole = kind === "link" || kind === "circuit" ? failed(row, "links") : [];
  const touched = new Set([...whole, ...lost.map((circuit) => data.circuits[circuit].link)]);
  return [...touched]
    .filter((link) => circuitsOf[link].length > 1)
    .map((link) => {
      const isOut = ({ number }) => links.includes(link) || circuits.includes(number);
      const buttons = circuitsOf[link].map((circuit) => {
        const own = failures.findIndex(({ title }) => title === `circuit ${linkName(link)} (${circuit.name})`);
        const choice = own < 0 ? { disabled: "" } : { "data-row": own };
        return html("button", { class: isOut(circuit) ? "failed" : "", ...choice }, circuitWords(circuit));
      });
      const left = circuitsOf[link].filter((circuit) => !isOut(circuit)).length;
      return lead(`${linkName(link)} has ${left} of ${circuitsOf[link].length} circuits left:`, buttons);
    });
}

export const lists = { "by-failure": failureList, "by-link": linkList, "by-upgrade": upgradeList };

function failureList(shown, query) {
  const rows = [0, ...shown.order.filter(Boolean)];
  const lines = matching(rows, query, (row) => [failures[row].title]).map((row) => {
    const { title, shortfall, cut_off } = failures[row];
    const tags = [
      shortfall && [" ", html("em", {}, "needs capacity")],
      cut_off.length && [" ", html("em", { class: "parts" }, `cuts off ${counted(cut_off.length, "router")}`)],
    ];
    const name = html("td", {}, row ? title : "no failure", tags, small(timeOf(shown, row)));
    return pressable({ "data-row": row }, name, compared(shown).map((outcome) => mluCell(outcome, row)));
  });
  const kept = failures.filter(({ kind }) => kind === "pair").length;
  const part = `Of ${counted(data.all_pairs, "pair")} of failures, this list holds ${kept.toLocaleString("en")}`;
  return [
    kept < data.all_pairs &&
      note(`${part}: the worst by MLU, by loss and for each link. The verdict counts them all, and --csv lists them.`),
    ...table("MLU after each failure, worst first", schemeTitles(shown), lines),
  ];
}

// An MLU that is low because traffic is dropped must not pass for a good one.
function mluCell(outcome, row) {
  const cell = loadCell(outcome.mlu[row]);
  if (outcome.avoidable[row] !== "0%") cell.append(small(`avoidable loss ${outcome.avoidable[row]}`));
  return cell;
}

function linkList(shown, query) {
  const worst = (outcome, arc) => outcome.loads[outcome.worst_rows[arc]][arc];
  const arcs = [...shown.worst_rows.keys()].sort((a, b) => worst(shown, b) - worst(shown, a));
  const ways = (arc) => (query.includes(">") ? [arc] : [arc, arc ^ 1]).map(arcName);
  const lines = matching(arcs, query, ways).map((arc) => {
    const row = shown.worst_rows[arc];
    const circuits = circuitsOf[arc >> 1].length;
    const size = data.capacities[arc] + (circuits > 1 ? ` in ${circuits} circuits` : "");
    const usual = `${size}; ${percent(shown.loads[0][arc])} with no failure`;
    const cause = `worst ${when(row)}${atTime(shown.peak_at[row][arc])}`;
    const cells = compared(shown).map((outcome) => loadCell(worst(outcome, arc)));
    return pressable({ "data-row": row }, html("td", {}, arcName(arc), small(`${usual}; ${cause}`)), cells);
  });
  return table("Each link's worst utilisation", schemeTitles(shown), lines);
}

function upgradeList(_, query) {
  const { scheme, additions } = data.upgrades;
  const place = outcomes.findIndex((outcome) => outcome.scheme === scheme);
  const lines = matching(additions, query, ({ link }) => [linkName(link)]).map((addition) => {
    const { link, before, after } = addition;
    const { loads, worst_rows } = outcomes[place];
    const [forth, back] = [2 * link, 2 * link + 1].map((arc) => [worst_rows[arc], loads[worst_rows[arc]][arc]]);
    const [row] = back[1] > forth[1] ? back : forth;
    return pressable(
      { "data-row": row, "data-outcome": place },
      html("td", {}, linkName(link), small(`has ${data.capacities[2 * link]}; worst ${when(row)}`)),
      html("td", {}, additionWords(addition)),
      [before, after].map(loadCell),
    );
  });
  return table(`Circuits to add, for ${scheme}`, [html("th", {}, "add"), titles("worst now", "worst then")], lines);
}

// A scheme's other stage gets a column only while it is shown, to leave room for the names.
const compared = (shown) => outcomes.filter((outcome) => !outcome.staged || outcome === shown);

function schemeTitles(shown) {
  const header = titles(...compared(shown).map(({ label }) => label));
  flag(header[compared(shown).indexOf(shown)], { sorted: true });
  return header;
}

function table(title, header, lines) {
  const top = html("tr", {}, html("th", {}, title), header);
  return [html("table", {}, top, lines), !lines.length && note("None found.")];
}

// Case, accents and punctuation do not count, so that "cz-sk" finds "CZ - SK". If nothing has the words in that order,
// any order will do.
function matching(items, query, textsOf) {
  const plain = (text) =>
    text
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .toLowerCase()
      .replace(/[^\p{L}\p{N}]+/gu, " ")
      .trim();
  const having = (words) =>
    items.filter((item) => textsOf(item).some((text) => words.every((word) => plain(text).includes(word))));
  const exact = having([plain(query)]);
  return exact.length ? exact : having(plain(query).split(" "));
}
