// Asks the lab how it stands, shows the answer, and passes on what the user does.

import { byId, flag, html, on, set } from "./dom.js";
import { circuitLoad, counted, duration, percent, rate } from "./format.js";
import { faultOn, NetworkMap, same } from "./map.js";
import { Panels } from "./panels.js";
import { enablePointing } from "./pointing.js";
import { enableViewing } from "./viewing.js";

const POLL_MS = 250;
const RETRY_MS = 2000;
const ALERT_MS = 6000;
const MOST_NAMED = 4;
const KEPT = ["mode", "loss", "bytes", "layout", "surge-rate", "circuit-link"];
const VALUE_OF = { loss: "loss", "larger-than": "bytes" };

const token = new URLSearchParams(location.search).get("token");
let state = null;
let pair = [null, null];
let alertTimer = null;

const network = await (await ask("network")).json();
const { routers: names, handles, links } = network;
const map = new NetworkMap(network);
const named = (routers) => routers.map((router) => handles[router]);
const restore = (link, circuit) => order({ action: "restore", link: named(link), circuit });
const restoreRouter = (router) => order({ action: "restore-router", router: handles[router] });
const drain = (ends, circuit) => order({ action: "drain", ends: named(ends), circuit });
const undrain = (ends, circuit) => order({ action: "undrain", ends: named(ends), circuit });
const withdraw = (router, prefix) => order({ action: "withdraw", router: handles[router], prefix });
const spotlight = (paths) => map.spotlight(paths);
const panels = new Panels(network, { failCircuit, restore, restoreRouter, drain, undrain, withdraw, spotlight });
const renewTip = enablePointing(map, { describe, press });
setUpControls();
poll();

async function ask(path, fields = {}, options = {}) {
  const answer = await fetch(`${path}?${new URLSearchParams({ token, ...fields })}`, options);
  if (!answer.ok) throw new Error(await answer.text());
  return answer;
}

async function poll() {
  const asked = pair;
  let lost = false;
  try {
    if (!document.hidden) {
      const fields = asked.includes(null) ? {} : { source: handles[asked[0]], target: handles[asked[1]] };
      const fresh = await (await ask("state", fields)).json();
      if (fresh.plan !== network.plan) return location.reload();
      if (fresh.error && (fresh.error !== state?.error || fresh.orders_done !== state.orders_done)) warn(fresh.error);
      state = asked === pair ? fresh : { ...fresh, tunnels: null, unserved: null };
    }
  } catch (error) {
    lost = true;
    warn(explain(error));
  }
  setTimeout(poll, lost ? RETRY_MS : POLL_MS);
  flag(document.body, { lost });
  show();
}

function order(body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  ask("orders", {}, options).catch((error) => warn(explain(error)));
}

function explain(error) {
  return error instanceof TypeError ? "The lab does not answer. Has it ended?" : error.message;
}

function warn(message) {
  Object.assign(byId("alert"), { hidden: false, textContent: message });
  clearTimeout(alertTimer);
  alertTimer = setTimeout(() => (byId("alert").hidden = true), ALERT_MS);
}

function show() {
  if (!state) return;
  map.show(state, pair);
  panels.show(state, pair);
  for (const element of [...map.routers, ...map.links]) {
    const lines = describe(element);
    set(element, { "aria-label": `${lines[0]}. ${lines.at(-1)}` });
  }
  renewTip();
  byId("delay-key").hidden = !state.delay_ms?.some(Boolean);
  byId("service").textContent = state.service ? service(state.service) : "";
  byId("surge-start").disabled = pair.includes(null);
  byId("announce").disabled = pair[1] === null;
  byId("surge-off").disabled = !state.surges.length;
  const down = [
    !state.controller && "the controller",
    state.stopped.length > 0 && counted(state.stopped.length, "agent"),
  ].filter(Boolean);
  byId("daemons").textContent = down.length ? `Not running: ${down.join(" and ")}` : "";
  if (state.utilisation) {
    const most = Math.max(...state.utilisation);
    byId("busiest").textContent = `Busiest link: ${arcName(state.utilisation.indexOf(most))}, ${percent(most)}`;
  }
}

function service({ served, pairs, cut_off }) {
  const who = cut_off.length > MOST_NAMED ? counted(cut_off.length, "router") : cut_off.map((n) => names[n]).join(", ");
  return `Only ${served.toLocaleString("en")} of ${counted(pairs, "pair")} can be served${who && `; cut off: ${who}`}`;
}

function arcName(arc) {
  const link = links[arc >> 1];
  return `${names[link[arc & 1]]} › ${names[link[1 - (arc & 1)]]}`;
}

function faultOf(link) {
  return state && faultOn(state.faults, link);
}

function isDead(router) {
  return state?.dead.some((each) => each.router === router);
}

function isDrained(ends) {
  return state?.drained.some((part) => same(part, ends));
}

function choosingTarget() {
  return pair[0] !== null && pair[1] === null;
}

function describe(element) {
  const [number, router] = [map.links.indexOf(element), map.routers.indexOf(element)];
  const click = actionOn(element)?.words;
  if (router >= 0) {
    const states = [
      isDead(router) ? "It is dead" : state?.stopped.includes(router) && "Its agent is not running",
      state?.service?.cut_off.includes(router) && "It is cut off",
      isDrained([router]) && "It is drained",
    ];
    return [names[router], ...states.filter(Boolean), `Click to ${click}`];
  }
  const link = links[number];
  const whole = (arc) =>
    network.parallel.includes(number) ? "on its fullest circuit" : `of ${rate(network.capacity_bps[arc])}`;
  const loads = [2 * number, 2 * number + 1].map(
    (arc) => `${arcName(arc)}: ${percent(state?.utilisation?.[arc] ?? 0)} ${whole(arc)}`,
  );
  const [delay, jitter] = [state?.delay_ms?.[number], state?.jitter_ms?.[number]];
  if (delay || jitter) loads.unshift(`Delay: ${duration(delay)}${jitter ? ` ± ${duration(jitter)}` : ""}, one way`);
  const health = state?.health[number];
  if (health?.loss_text) loads.push(`Loss: ${health.loss_text[0]} out, ${health.loss_text[1]} back`);
  if (health?.sick) loads.push(health.text);
  for (const each of state?.circuits.filter((circuit) => circuit.link === number) ?? [])
    loads.push(`Circuit ${each.name}: ${each.state}; ${circuitLoad(each)}`);
  if (isDrained(link)) loads.push("It is drained");
  const title = faultOf(link)?.text ?? link.map((end) => names[end]).join(" - ");
  return [title, ...loads, click ? `Click to ${click}` : "To cut it, choose another fault above the map"];
}

// What pressing a router or a link does now: {words, act(shift)}, or null.
function actionOn(element) {
  const [number, router, mode] = [map.links.indexOf(element), map.routers.indexOf(element), byId("mode").value];
  const link = links[number];
  const ends = link ?? [router];
  const action = (words, act) => ({ words, act });
  if (link && (faultOf(link) || element.classList.contains("pending")))
    return action("restore it", () => restore(link));
  if (mode === "drain")
    return isDrained(ends) ? action("undrain it", () => undrain(ends)) : action("drain it", () => drain(ends));
  if (mode === "kill") {
    if (link) return null;
    return isDead(router)
      ? action("restore it", () => restoreRouter(router))
      : action("kill it", () => order({ action: "fail-router", router: handles[router] }));
  }
  if (!link)
    return choosingTarget()
      ? action("make it the target", () => choose([pair[0], router]))
      : action("make it the source", () => choose([router, null]));
  const words = mode === "one-way" ? `block ${arcName(2 * number)}, or with Shift the other way` : `cut it (${mode})`;
  return action(words, (reversed) => fail(reversed ? [link[1], link[0]] : link, mode));
}

function press(element, shift) {
  actionOn(element)?.act(shift);
}

// With the fault that is chosen above the map, if that is one for links.
function failCircuit(link, circuit) {
  const mode = byId("mode").value;
  fail(link, ["kill", "drain"].includes(mode) ? "silent" : mode, circuit);
}

function fail(arc, mode, circuit) {
  if (mode in VALUE_OF && !byId(VALUE_OF[mode]).reportValidity()) return;
  const loss = mode === "loss" ? byId("loss").valueAsNumber / 100 : null;
  const size_bytes = mode === "larger-than" ? byId("bytes").valueAsNumber : null;
  order({ action: "fail", link: named(arc), mode, loss, size_bytes, circuit });
}

function choose([source, target]) {
  pair = [source, source === target ? null : target];
  [byId("source").value, byId("target").value] = pair.map((router) => router ?? "");
  remember();
  if (state) Object.assign(state, { tunnels: null, unserved: null });
  show();
}

// The user's choices are kept in the address, so that they outlive a reload.
function remember() {
  const kept = [...KEPT, "source", "target"].map((id) => [id, byId(id).value]).filter(([, value]) => value);
  history.replaceState(null, "", `#${new URLSearchParams(kept)}`);
}

function recall() {
  const kept = new URLSearchParams(location.hash.slice(1));
  for (const id of [...KEPT, "source", "target"]) {
    const [control, value] = [byId(id), kept.get(id)];
    if (value && (!control.options || [...control.options].some((option) => option.value === value)))
      control.value = value;
  }
  map.setLayout(byId("layout").value);
  chooseListed();
}

function chooseListed() {
  choose([byId("source").value, byId("target").value].map((value) => (value ? Number(value) : null)));
}

function setUpControls() {
  document.title = `${network.name} - ReWeave`;
  byId("name").textContent = network.name;
  const facts = [
    counted(names.length, "router"),
    counted(links.length, "link"),
    `${network.dataplane} forwarder`,
    `${network.recovery} recovery`,
  ];
  byId("facts").textContent = facts.join(" · ");

  const alphabetical = [...names.keys()].sort((a, b) => names[a].localeCompare(names[b], "en", { numeric: true }));
  for (const end of ["source", "target"]) {
    byId(end).append(
      html("option", { value: "" }, end),
      ...alphabetical.map((router) => html("option", { value: router }, names[router])),
    );
    on(end, "change", chooseListed);
  }
  on("swap", "click", () => choose([pair[1], pair[0]]));

  byId("surge-rate").value = links.length ? rate(Math.min(...network.capacity_bps) / 2) : "";
  on("surge", "submit", (event) => {
    event.preventDefault();
    order({ action: "surge", pair: named(pair), rate: byId("surge-rate").value });
  });
  on("surge-off", "click", () => order({ action: "surge-off" }));

  on("prefix", "submit", (event) => {
    event.preventDefault();
    const [prefix, preference] = [byId("prefix-text").value.trim(), byId("preference").valueAsNumber];
    order({ action: "announce", router: handles[pair[1]], prefix, preference });
  });

  const linkName = (number) => links[number].map((end) => names[end]).join(" - ");
  byId("circuit-link").append(
    ...network.parallel.map((link) => html("option", { value: String(link) }, linkName(link))),
  );
  byId("circuit-panel").hidden = byId("circuit-key").hidden = !network.parallel.length;
  on("circuit-link", "change", show);

  enableViewing(map, network.layouts, { moreKeys: { Escape: () => choose([null, null]) } });
  recall();
  for (const id of KEPT) on(id, "change", remember);

  const showValue = () => {
    for (const [mode, id] of Object.entries(VALUE_OF)) byId(id).parentElement.hidden = byId("mode").value !== mode;
  };
  on("mode", "change", showValue);
  showValue();
}
