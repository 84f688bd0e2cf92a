// Everything beside the map: the latest cut, faults, circuits, loss, a pair's tunnels, ratios, prefixes and the timeline.

import { curve } from "./curve.js";
import { byId, html, refill } from "./dom.js";
import { circuitLoad, clock, counted, duration, latencyChange, percent } from "./format.js";

const NAMED_ROUTERS = 10;
const MINOR_SHARE = 0.1;
const ORIGINS = { repaired: "repaired", moved: "moved by a drain", unplanned: "not in the plan" };
const faint = (words) => html("p", { class: "faint" }, words);

export class Panels {
  #names;
  #links;
  #actions;
  #delayed = false;

  // The actions are `failCircuit`, `restore`, `drain` and `undrain`, each of (ends, circuit), and
  // `restoreRouter(router)`, `withdraw(router, prefix)` and `spotlight(paths)`.
  constructor(network, actions) {
    this.#names = network.routers;
    this.#links = network.links;
    this.#actions = actions;
  }

  show(state, pair) {
    const delayed = (this.#delayed = Boolean(state.delay_ms?.some(Boolean)));
    byId("cut").hidden = !state.cut;
    if (state.cut) {
      this.#showCut(state.cut, state.timeline);
      this.#showDistance(state.cut);
    }
    const idle = state.circuits.filter(({ drained }) => drained).map(({ link, name }) => [this.#links[link], name]);
    refill(byId("faults"), [state.faults, state.dead, state.drained, idle, delayed], () => this.#faults(state, idle));
    this.#showCircuits(state.circuits.filter(({ link }) => link === Number(byId("circuit-link").value)));
    refill(byId("exits"), [state.exits, state.more_exits, pair[1]], () => this.#exits(state, pair[1]));
    const lossy = state.health.filter(({ text }) => text).map(({ text, sick }) => ({ text, sick }));
    refill(byId("health"), [lossy, state.unchecked], () => health(lossy, state.unchecked));
    const ofPair = [pair, state.tunnels, state.latency, state.unserved, state.stopped, delayed];
    refill(byId("tunnels"), ofPair, () => this.#tunnels(state, pair));
    const trouble = state.controller ? state.trouble : [];
    refill(byId("ratios"), [state.ratios, trouble], () => ratios(state.ratios, trouble));
    refill(byId("surges"), [state.surges, state.surge_warning, pair], () => this.#surges(state, pair));
    const list = byId("timeline");
    const following = list.scrollHeight - list.scrollTop - list.clientHeight < 30;
    refill(list, state.timeline, () => timeline(state.timeline));
    if (following) list.scrollTop = list.scrollHeight;
    // A row that is rebuilt under the pointer never reports that it was left.
    if (!document.querySelector(".rows li:hover, .rows li:focus")) this.#actions.spotlight([]);
  }

  #showCut(cut, lines) {
    const total = (key) => cut.flows.reduce((sum, flow) => sum + flow[key], 0);
    const moments = [{ ms: 0, name: "fault" }];
    for (const name of ["weave", "splice", "rebalance"]) {
      const line = lines.find(({ time, stage }) => time > cut.time && stage === name);
      if (line) moments.push({ ms: 1000 * (line.time - cut.time), name });
    }
    byId("cut-name").textContent = cut.text + (cut.mended ? " (mended since)" : "");
    byId("cut").dataset.phase = cut.phase;
    refill(byId("outage"), [cut.phase, cut.flows, cut.overrun], () => verdict(cut, total("lost") / total("sent")));
    const width = byId("cut-name").clientWidth;
    refill(byId("curve"), [cut.curve, moments, width], () => curve(cut.curve, moments, width));
    byId("flow-details").hidden = !cut.flows.length;
    byId("flow-summary").textContent =
      `${counted(cut.flows.length, "flow")} lost ${total("lost").toLocaleString("en")} of ${counted(total("sent"), "packet")}`;
    refill(byId("flows"), cut.flows, () => cut.flows.map((flow) => this.#flow(flow)));
  }

  #showDistance({ flows, mode, router, delay_ms: delay }) {
    const added = ({ before_ms, after_ms }) => after_ms - before_ms;
    const [worst] = flows.flatMap(({ latency }) => latency ?? []).sort((a, b) => added(b) - added(a));
    const limited = delay && mode === "silent" && router === null && flows.some(({ recovered }) => recovered);
    refill(byId("cut-delay"), [delay, limited], () =>
      limited ? `The link's delay, ${duration(delay)}, is the limit for a silent cut.` : "",
    );
    refill(byId("cut-latency"), [worst, this.#delayed], () =>
      worst && this.#delayed ? `Latency: the repair ${latencyChange(worst)}.` : "",
    );
  }

  #flow({ before, after, outage_ms, resolution_ms, lost, sent, latency, recovered }) {
    const more = [
      `before: ${this.#path(before)}`,
      after && `after: ${this.#path(after)}`,
      `lost ${lost} of ${sent}, sent at most ${duration(resolution_ms)} apart`,
      this.#delayed && latency && `the repair ${latencyChange(latency)}`,
    ];
    const paths = [{ path: before, kind: "before" }, after && { path: after, kind: "after" }].filter(Boolean);
    return this.#row(
      "flow",
      (recovered ? "" : ">\u00a0") + duration(outage_ms),
      `${this.#names[before[0]]} to ${this.#names[before.at(-1)]}`,
      more,
      paths,
    );
  }

  #showCircuits(circuits) {
    const { failCircuit, restore, drain, undrain } = this.#actions;
    const row = ({ link, name, faulty, drained }) => {
      const act = (verb, action) => button(verb, `circuit ${name}`, () => action(this.#links[link], name));
      const acts = [
        faulty ? act("Restore", restore) : act("Fail", failCircuit),
        drained ? act("Undrain", undrain) : act("Drain", drain),
      ];
      const heading = html(
        "p",
        { class: "fault-name" },
        html("span", {}, html("b", {}, name), html("span", { class: "state" })),
        acts,
      );
      return html("div", { "data-circuit": name }, heading, html("p", { class: "note" }));
    };
    // The figures are set in place, or a button would be replaced between a press and its release.
    refill(
      byId("circuit-rows"),
      circuits.map(({ link, name, faulty, drained }) => [link, name, faulty, drained]),
      () => circuits.map(row),
    );
    for (const [place, element] of [...byId("circuit-rows").children].entries()) {
      element.querySelector(".state").textContent = ` is ${circuits[place].state}`;
      element.querySelector(".note").textContent = circuitLoad(circuits[place]);
    }
  }

  #exits({ exits, more_exits }, target) {
    const hint = target === null ? "Choose a target first." : `Makes ${this.#names[target]} an exit for it.`;
    const row = ({ prefix, router, preference }) =>
      entry(`${prefix} at ${this.#names[router]}, preference ${preference}`, "", "Withdraw", () =>
        this.#actions.withdraw(router, prefix),
      );
    return [
      html("p", { class: "note" }, hint),
      ...exits.map(row),
      more_exits > 0 && faint(`And ${more_exits.toLocaleString("en")} more.`),
    ];
  }

  #faults({ faults, dead, drained }, drainedCircuits) {
    const entries = [
      ...faults.map(({ text, link, circuit, link_lost, detours }) => {
        const restore = () => this.#actions.restore(link, circuit);
        return circuit && !link_lost && !detours
          ? html("div", {}, entry(text, "bad", "Restore", restore))
          : this.#fault(text, detours, restore);
      }),
      ...dead.map(({ router, detours }) =>
        this.#fault(`${this.#names[router]} is dead`, detours, () => this.#actions.restoreRouter(router)),
      ),
      ...[...drained.map((ends) => [ends]), ...drainedCircuits].map(([ends, circuit]) => {
        const text = `${ends.map((end) => this.#names[end]).join(" - ")}${circuit ? ` circuit ${circuit}` : ""} is drained`;
        return html(
          "div",
          { class: "drain" },
          entry(text, "", "Undrain", () => this.#actions.undrain(ends, circuit)),
        );
      }),
    ];
    return entries.length ? entries : faint("None. Click a link to cut it, and again to restore it.");
  }

  #fault(text, detours, restore) {
    return html("div", {}, entry(text, "bad", "Restore", restore), this.#detours(detours));
  }

  #surges({ surges, surge_warning }, pair) {
    const [source, target] = pair.map((router) => this.#names[router]);
    const hint = pair.includes(null) ? "Choose a pair first." : `Adds this much from ${source} to ${target}.`;
    return [
      html("p", { class: "note" }, hint),
      ...surges.map((text) => html("p", {}, `Sending ${text}.`)),
      surge_warning && html("p", { class: "sick" }, `Warning: ${surge_warning}.`),
    ];
  }

  #detours(detours) {
    if (!detours?.length) return faint(detours ? "No detour is left." : "No router has taken it out of service.");
    const minor = detours.filter(({ share }) => share < MINOR_SHARE);
    const major = detours.filter((detour) => !minor.includes(detour));
    return [
      this.#routes("detour", major),
      this.#folded("detour", minor, `${counted(minor.length, "detour")} under ${percent(MINOR_SHARE)}`),
    ];
  }

  #tunnels({ tunnels, latency, unserved, stopped }, [source, target]) {
    if (source === null || target === null)
      return faint(`Click a router to choose the ${source === null ? "source" : "target"}.`);
    if (unserved) return html("p", { class: "bad" }, `Not served: ${unserved}.`);
    if (!tunnels && stopped.includes(source))
      return faint(`The agent of ${this.#names[source]} is not running. The router goes on with its last tunnels.`);
    if (!tunnels) return faint(`Waiting for the agent of ${this.#names[source]}.`);
    const [used, idle] = [tunnels.filter(({ share }) => share), tunnels.filter(({ share }) => !share)];
    return [
      used.length ? this.#routes("tunnel", used) : html("p", { class: "bad" }, "No tunnel is left."),
      this.#delayed && latency && html("p", { id: "latency", class: "note" }, meanLatency(latency)),
      this.#folded("idle", idle, `${counted(idle.length, "planned tunnel")} not in use`),
    ];
  }

  #folded(kind, routes, summary) {
    return routes.length > 0 && html("details", {}, html("summary", {}, summary), this.#routes(kind, routes));
  }

  #routes(kind, routes) {
    const rows = routes.map(({ path, share, sids, origin, broken, drained, latency_ms, added_ms }) => {
      const note = broken ? "crosses a fault" : drained ? "crosses a drain" : ORIGINS[origin];
      const more = [path.length > NAMED_ROUTERS && this.#path(path), sids && `SIDs: ${sids.join("  ")}`];
      const added = added_ms === undefined ? "" : ` (${added_ms < 0 ? "−" : "+"}${duration(Math.abs(added_ms))})`;
      const latency =
        this.#delayed && latency_ms !== null && html("span", { class: "latency" }, duration(latency_ms) + added);
      const words = [this.#shortPath(path), latency, note && html("em", {}, note)];
      return this.#row(broken ? `${kind} broken` : kind, percent(share), words, more, [{ path, kind }]);
    });
    return html("ul", { class: "rows" }, rows);
  }

  // Pointing at a row shows its paths on the map, and focus also shows `more`.
  #row(kind, figure, words, more, paths) {
    const parts = [
      html("b", {}, figure),
      html("span", {}, words),
      html("span", { class: "more" }, more.filter(Boolean).join("\n")),
    ];
    const row = html("li", { class: kind, tabindex: 0 }, parts);
    for (const type of ["pointerenter", "focus"]) row.addEventListener(type, () => this.#actions.spotlight(paths));
    for (const type of ["pointerleave", "blur"]) row.addEventListener(type, () => this.#actions.spotlight([]));
    return row;
  }

  #path(path) {
    return path.map((router) => this.#names[router]).join(" › ");
  }

  #shortPath(path) {
    if (path.length <= NAMED_ROUTERS) return this.#path(path);
    const landmarks = [0, path.length >> 1, path.length - 1].map((place) => this.#names[path[place]]);
    return `${landmarks.join(" › … › ")} (${path.length - 1}\u00a0hops)`;
  }
}

function button(verb, object, act) {
  return Object.assign(html("button", { "aria-label": `${verb}: ${object}` }, verb), { onclick: act });
}

function entry(text, kind, verb, act) {
  return html("p", { class: "fault-name" }, html("span", { class: kind }, text), button(verb, text, act));
}

function health(lossy, unchecked) {
  const lines = lossy.map(({ text, sick }) => html("p", { class: sick ? "sick" : "" }, `${text}.`));
  if (unchecked) lines.push(faint(`${unchecked[0].toUpperCase()}${unchecked.slice(1)}.`));
  return lines.length ? lines : faint("None on any link that is up.");
}

function ratios([origin, change], trouble) {
  return [
    html("p", {}, "Ratios: ", html("b", {}, origin), "."),
    change && html("p", { class: "note" }, `The ${change}.`),
    ...trouble.map((text) => html("p", { class: "bad" }, `Trouble with the controller: ${text}.`)),
  ];
}

function meanLatency(latency) {
  return latency.before_ms === null
    ? `Mean latency: ${duration(latency.after_ms)}.`
    : `Mean latency: the repair ${latencyChange(latency)}.`;
}

function verdict({ phase, flows, partial, size_bytes, overrun }, lostShare) {
  const figure = (number, words, kind = "") => [html("strong", { class: kind }, number), ` ${words}`];
  if (phase === "searching") return "Finding flows that cross there …";
  if (phase === "unused") return "No flow was crossing there, so there is no outage to measure.";
  if (overrun) return html("span", { class: "bad" }, `No sound measurement: ${overrun}.`);
  if (!flows.length) return "Measuring …";
  const ongoing = phase === "measuring" ? ", measuring …" : "";
  if (partial) return figure(percent(lostShare), `of ${size_bytes ? "full-size " : ""}packets lost${ongoing}`);
  const worst = duration(Math.max(...flows.map((flow) => flow.outage_ms)));
  const stayed = flows.filter((flow) => !flow.recovered);
  const out = stayed.filter((flow) => !flow.back).length;
  if (out) return figure(`over ${worst}`, `${counted(out, "flow")} still out${ongoing}`, "bad");
  if (!stayed.length) return figure(worst, `longest outage${ongoing}`);
  return [
    html("strong", { class: "good" }, "It is over."),
    ` The ${counted(stayed.length, "flow")} that stayed out came back.`,
  ];
}

function timeline(lines) {
  if (!lines.length) return html("li", { class: "faint" }, "Nothing has happened yet.");
  return lines.map(({ time, after_ms, delay, stage, text }) =>
    html(
      "li",
      { class: after_ms === 0 ? `${stage} origin` : stage },
      html("time", {}, after_ms ? delay : clock(time)),
      html("b", {}, stage),
      html("span", {}, text),
    ),
  );
}
