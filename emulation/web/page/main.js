// Asks the lab how it stands, shows the answer, and passes on what the user does.

import { byId, flag, html, on, set } from "./dom.js";
import { counted, duration, percent, rate } from "./format.js";
import { joins, NetworkMap } from "./map.js";
import { Panels } from "./panels.js";
import { enablePointing } from "./pointing.js";
import { enableViewing } from "./viewing.js";

const POLL_MS = 250;
const RETRY_MS = 2000;
const ALERT_MS = 6000;
const VALUE_OF = { loss: "loss", "larger-than": "bytes" };

const token = new URLSearchParams(location.search).get("token");
let state = null;
let pair = [null, null];
let alertTimer = null;

const network = await (await ask("network")).json();
const { routers: names, handles, links } = network;
const map = new NetworkMap(network);
const restore = (link) => order({ action: "restore", link: link.map((router) => handles[router]) });
const panels = new Panels(network, {
  restore,
  restoreRouter: (router) => order({ action: "restore-router", router: handles[router] }),
  spotlight: (paths) => map.spotlight(paths),
});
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
      if (fresh.error && fresh.error !== state?.error) warn(fresh.error);
      state = asked === pair ? fresh : { ...fresh, tunnels: null };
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

function arcName(arc) {
  const link = links[arc >> 1];
  return `${names[link[arc & 1]]} › ${names[link[1 - (arc & 1)]]}`;
}

function faultOf(link) {
  return state?.faults.find((fault) => joins(fault.link, link));
}

function choosingTarget() {
  return pair[0] !== null && pair[1] === null;
}

function describe(element) {
  const [number, router] = [map.links.indexOf(element), map.routers.indexOf(element)];
  if (router >= 0) {
    const stopped = state?.stopped.includes(router) ? ["Its agent is not running"] : [];
    return [names[router], ...stopped, `Click to make it the ${choosingTarget() ? "target" : "source"}`];
  }
  const [link, mode] = [links[number], byId("mode").value];
  const loads = [2 * number, 2 * number + 1].map(
    (arc) => `${arcName(arc)}: ${percent(state?.utilisation?.[arc] ?? 0)} of ${rate(network.capacity_bps[arc])}`,
  );
  const [delay, jitter] = [state?.delay_ms?.[number], state?.jitter_ms?.[number]];
  if (delay || jitter) loads.unshift(`Delay: ${duration(delay)}${jitter ? ` ± ${duration(jitter)}` : ""}, one way`);
  const health = state?.health[number];
  if (health?.loss_text) loads.push(`Loss: ${health.loss_text[0]} out, ${health.loss_text[1]} back`);
  if (health?.sick) loads.push(health.text);
  if (faultOf(link)) return [faultOf(link).text, ...loads, "Click to restore it"];
  const action =
    mode === "one-way"
      ? `Click to block ${arcName(2 * number)}, or with Shift the other way`
      : `Click to cut it (${mode})`;
  return [link.map((end) => names[end]).join(" - "), ...loads, action];
}

function press(element, reversed) {
  const [link, router] = [links[map.links.indexOf(element)], map.routers.indexOf(element)];
  const mode = byId("mode").value;
  if (!link) choose(choosingTarget() ? [pair[0], router] : [router, null]);
  else if (faultOf(link) || element.classList.contains("pending")) restore(link);
  else if (!(mode in VALUE_OF) || byId(VALUE_OF[mode]).reportValidity()) {
    const ends = link.map((end) => handles[end]);
    const loss = mode === "loss" ? byId("loss").valueAsNumber / 100 : null;
    const size_bytes = mode === "larger-than" ? byId("bytes").valueAsNumber : null;
    order({ action: "fail", link: reversed ? ends.reverse() : ends, mode, loss, size_bytes });
  }
}

// The pair is kept in the address, so that it outlives a reload.
function choose([source, target]) {
  pair = [source, source === target ? null : target];
  [byId("source").value, byId("target").value] = pair.map((router) => router ?? "");
  history.replaceState(null, "", pair.includes(null) ? location.search : `#${pair.map((router) => handles[router])}`);
  if (state) state.tunnels = null;
  show();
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
    on(end, "change", () =>
      choose([byId("source").value, byId("target").value].map((value) => (value ? Number(value) : null))),
    );
  }
  on("swap", "click", () => choose([pair[1], pair[0]]));
  const kept = location.hash
    .slice(1)
    .split(",")
    .map((handle) => handles.indexOf(handle));
  if (kept.length === 2 && !kept.includes(-1)) choose(kept);

  const showValue = () => {
    for (const [mode, id] of Object.entries(VALUE_OF)) byId(id).parentElement.hidden = byId("mode").value !== mode;
  };
  on("mode", "change", showValue);
  showValue();

  enableViewing(map, network.layouts, { moreKeys: { Escape: () => choose([null, null]) } });
}
