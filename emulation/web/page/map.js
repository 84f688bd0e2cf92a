// The picture of the network.

import { detourBands, line, tunnelBands } from "./bands.js";
import { Camera } from "./camera.js";
import { strokes } from "./circuits.js";
import { byId, flag, set, svg } from "./dom.js";
import { brief, loadColour } from "./format.js";
import { placeDelays, placeLabels } from "./labels.js";

// From the bottom up. Only links and routers take the pointer, or speak to a screen reader.
const LAYERS = ["detour-bands", "tunnel-bands", "links", "spotlight", "delays", "circuits", "routers", "labels"];
const LONGEST_LABEL = 24;
const BADGE = 9;
const DELAY_LETTER_PX = 6;

export const joins = ([a, b], [c, d]) => (a === c && b === d) || (a === d && b === c);
export const same = (ends, others) => ends.length === others.length && ends.every((end) => others.includes(end));
// The fault that the link has as a whole: its own, or that of a circuit if too few are left.
export const faultOn = (faults, link) =>
  faults.find((each) => joins(each.link, link) && (!each.circuit || each.link_lost));
const middle = ([[x1, y1], [x2, y2]]) => [(x1 + x2) / 2, (y1 + y2) / 2];

export class NetworkMap {
  #network;
  #labels;
  #widths;
  #degrees;
  #places = [];
  #points = [];
  #size = 1;
  #overlay;
  #marks = { pair: [], named: [], faults: [], tunnels: [], detours: [], spotlight: [], delays: [], circuits: [] };
  #drawnDetours = new Set();
  camera = new Camera(byId("map"), () => this.#draw());

  // `links` and `routers` are the elements that can be pressed, in the network's order.
  // `overlay` is told of each drawing, to add a page's own marks.
  constructor(network, overlay = () => {}) {
    this.#network = network;
    this.#overlay = overlay;
    const button = (kind, name, ...shapes) =>
      svg("g", { class: kind, role: "button", tabindex: -1, "data-name": name }, shapes);
    this.links = network.links.map((link) =>
      button(
        "link",
        link.map((router) => network.handles[router]).join(" "),
        ["reach", "half", "half"].map((kind) => svg("path", { class: kind })),
        svg("g", { class: "badge" }, svg("circle", { r: BADGE }), svg("path", { d: "M-3 -3L3 3M-3 3L3 -3" })),
      ),
    );
    this.routers = network.handles.map((handle) =>
      button(
        "router",
        handle,
        ["reach", "dot"].map((kind) => svg("circle", { class: kind })),
      ),
    );
    this.#labels = network.routers.map((name) =>
      svg("text", {}, name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name),
    );
    const pressable = { links: this.links, routers: this.routers };
    byId("map").append(...LAYERS.map((id) => svg("g", { id, "aria-hidden": !(id in pressable) }, pressable[id])));
    byId("labels").append(...this.#labels);
    this.#widths = this.#labels.map((label) => label.getComputedTextLength());
    this.#degrees = network.routers.map((_, router) => network.links.filter((link) => link.includes(router)).length);
  }

  setLayout(name) {
    this.#places = this.#network.layouts[name];
    flag(document.body, { tall: this.#places.every(([x]) => x < 1) });
    this.camera.fit(this.#places);
  }

  // Where on the screen a link's or a router's element is.
  pointOf(element) {
    const link = this.#network.links[this.links.indexOf(element)];
    return link ? middle(this.#ends(link)) : this.#points[this.routers.indexOf(element)];
  }

  // The routers of `pair` stand out, and those of `state.named` keep their labels however crowded the map is.
  show(state, pair) {
    const [dead, health] = [state.dead.map(({ router }) => router), state.health ?? []];
    const [drained, cutOff] = [state.drained ?? [], state.service?.cut_off ?? []];
    const { cut } = state;
    const coming = cut?.phase === "searching" && cut.router === null && !cut.circuit && cut.link;
    for (const [number, link] of this.#network.links.entries()) {
      const fault = faultOn(state.faults, link);
      flag(this.links[number], {
        faulty: fault,
        lossy: fault?.partial,
        degraded: health[number]?.degraded,
        orphaned: link.some((router) => dead.includes(router)),
        drained: drained.some((ends) => same(ends, link)),
        pending: !fault && coming && joins(coming, link),
      });
      for (const [side, half] of this.links[number].querySelectorAll(".half").entries()) {
        const load = state.utilisation?.[2 * number + side] ?? 0;
        set(half, { stroke: loadColour(load), "stroke-width": (2.5 + 4.5 * Math.min(1, load)).toFixed(1) });
      }
    }
    for (const [router, element] of this.routers.entries()) {
      flag(element, {
        chosen: pair.includes(router),
        dead: dead.includes(router),
        stopped: state.stopped.includes(router),
        drained: drained.some((ends) => same(ends, [router])),
        parted: cutOff.includes(router),
      });
      flag(this.#labels[router], { chosen: pair.includes(router) });
    }
    const unexplained = health.filter((_, n) => !this.links[n].classList.contains("faulty"));
    const detours = [...state.faults, ...state.dead, ...unexplained].flatMap((fault) => fault.detours ?? []);
    const [faults, delays] = [state.faults.map(({ link }) => link), state.delay_ms ?? []];
    const circuits = (state.circuits ?? []).map(({ link, bundle, mark }) => ({ link, bundle, state: mark }));
    this.#mark({ pair, named: state.named ?? dead, faults, tunnels: state.tunnels ?? [], detours, delays, circuits });
  }

  // Pick out some {path, kind}, and fade the rest.
  spotlight(paths) {
    this.#marks.spotlight = paths;
    this.#drawSpotlight();
  }

  #mark(changes) {
    const before = JSON.stringify(this.#marks);
    Object.assign(this.#marks, changes);
    if (JSON.stringify(this.#marks) !== before) this.#draw();
  }

  #ends(link) {
    return link.map((router) => this.#points[router]);
  }

  #draw() {
    if (!this.#places.length) return;
    const points = (this.#points = this.#places.map((place) => this.camera.project(place)));
    const segments = this.#network.links.map((link) => this.#ends(link));
    const lengths = segments.map(([[x1, y1], [x2, y2]]) => Math.hypot(x2 - x1, y2 - y1)).sort((a, b) => a - b);
    const size = (this.#size = Math.min(1, Math.max(0.5, (lengths[lengths.length >> 1] ?? 70) / 70)));
    for (const [number, ends] of segments.entries()) {
      const [reach, out, back, badge] = this.links[number].children;
      set(reach, { d: line(ends) });
      set(out, { d: line([ends[0], middle(ends)]) });
      set(back, { d: line([ends[1], middle(ends)]) });
      set(badge, { transform: `translate(${middle(ends)}) scale(${Math.sqrt(size)})` });
    }
    for (const [router, [cx, cy]] of points.entries()) {
      const [reach, dot] = this.routers[router].children;
      set(reach, { cx, cy, r: 7 * size, "stroke-width": 12 * size - 4 });
      set(dot, { cx, cy, r: 7 * size });
    }
    const { tunnels, detours } = this.#marks;
    byId("tunnel-bands").replaceChildren(...tunnelBands(tunnels, points, size));
    byId("detour-bands").replaceChildren(...detourBands(detours, points, size, this.#drawnDetours));
    this.#drawnDetours = new Set(detours.map(({ path }) => String(path)));
    this.#drawSpotlight();
    this.#drawCircuits(segments);
    this.#drawLabels(segments);
  }

  // Beside the link's middle, which is its fault's.
  #drawCircuits(segments) {
    const { circuits } = this.#marks;
    const own = (number) => circuits.filter(({ link }) => link === number);
    const links = [...new Set(circuits.map(({ link }) => link))];
    byId("circuits").replaceChildren(
      ...links.map((link) => strokes(link, own(link), segments[link], this.#size, 0.35)),
    );
  }

  #drawSpotlight() {
    const paths = this.#marks.spotlight.map(({ path, kind }) =>
      svg("path", { class: kind, d: line(this.#ends(path)) }),
    );
    byId("spotlight").replaceChildren(...paths);
    flag(byId("map"), { spotlit: paths.length });
  }

  #drawLabels(segments) {
    const { pair, named, faults } = this.#marks;
    const marked = [...pair, ...named, ...faults.flat()];
    const rank = (router) => this.#degrees[router] + 1e3 * (marked.includes(router) + named.includes(router));
    const order = [...this.#points.keys()].sort((a, b) => rank(b) - rank(a));
    const size = this.#size;
    const radius = 7 * size + 1;
    const discs = [
      ...this.#points.map((point) => [...point, radius]),
      ...faults.map((link) => [...middle(this.#ends(link)), BADGE * size]),
    ];
    const boxes = placeLabels(
      order.map((router) => ({
        point: this.#points[router],
        width: this.#widths[router],
        needed: marked.includes(router) || size === 1,
        named: named.includes(router),
      })),
      {
        discs,
        segments,
        gap: radius + 2 + 5 * size,
        width: this.camera.width,
        height: this.camera.height,
      },
    );
    for (const [place, box] of boxes.entries()) {
      set(
        this.#labels[order[place]],
        box ? { x: box.x, y: box.y + 11, visibility: "visible" } : { visibility: "hidden" },
      );
    }
    const names = boxes.filter(Boolean);
    this.#drawDelays(segments, discs, names);
    const { width, height } = this.camera;
    this.#overlay({ points: this.#points, size, segments, discs, names, width, height });
  }

  #drawDelays(segments, discs, names) {
    const words = this.#marks.delays.map((ms) => ms > 0 && brief(ms));
    const widths = words.map((text) => text && DELAY_LETTER_PX * text.length);
    const texts = placeDelays(widths, { segments, discs, names }).map(
      (box, link) => box && svg("text", { x: box.x + box.w / 2, y: box.y + 9, "text-anchor": "middle" }, words[link]),
    );
    byId("delays").replaceChildren(...texts.filter(Boolean));
  }
}
