// What the what-if adds to the map: sites, each link's circuits, and upgrades.

import { line } from "./bands.js";
import { strokes } from "./circuits.js";
import { byId, svg } from "./dom.js";
import { circuitsOf, data, failed, failures, sites } from "./findings.js";
import { placeLabels } from "./labels.js";

const LETTER_PX = 6;

// Call this once the map has its own layers.
export function addLayers() {
  const layer = (id) => svg("g", { id, "aria-hidden": true });
  byId("map").prepend(svg("g", { id: "sites" }), layer("upgrade-bands"));
  byId("labels").before(layer("site-names"), layer("counts"));
}

// `drawing` is what the map tells its overlay, and `row` is the failure that is shown.
export function drawOverlay(drawing, row) {
  const { segments, size } = drawing;
  const [lost, down] = [failed(row, "circuits"), failures[0].circuits];
  const state = ({ number }) => (lost.includes(number) ? "failed" : down.includes(number) ? "down" : "");
  const working = [...segments.keys()].filter((link) => !failures[row].links.includes(link));
  const added = segments.map(() => 0);
  for (const { link, count } of data.upgrades?.additions ?? []) added[link] += count;
  const inState = (link, wanted) => circuitsOf[link].filter((circuit) => state(circuit) === wanted).length;

  drawSites(drawing, failed(row, "routers"));
  const stated = (link) => circuitsOf[link].map((circuit) => ({ ...circuit, state: state(circuit) }));
  byId("circuits").replaceChildren(
    ...working
      .filter((link) => circuitsOf[link].length > 1)
      .map((link) => strokes(link, stated(link), segments[link], size)),
  );
  byId("upgrade-bands").replaceChildren(
    ...segments.flatMap((ends, link) => (added[link] ? svg("path", { d: line(ends), "stroke-width": 18 * size }) : [])),
  );
  byId("counts").replaceChildren(
    ...segments.flatMap((ends, link) => [
      ...count("upgrade", "+", added[link], link, along(ends, 0.75)),
      ...count("down", "−", working.includes(link) && inState(link, "down"), link, along(ends, 0.25, 14)),
      ...count("reduced", "−", working.includes(link) && inState(link, "failed"), link, along(ends, 0.25)),
    ]),
  );
}

function along([[x1, y1], [x2, y2]], part, below = 0) {
  return [x1 + part * (x2 - x1), y1 + part * (y2 - y1) + below];
}

function count(kind, sign, number, link, point) {
  if (!number) return [];
  const width = 6 + LETTER_PX * `${sign}${number}`.length;
  const box = svg("rect", { x: -width / 2, y: -7, width, height: 14, rx: 4 });
  const attributes = { class: kind, "data-link": link, transform: `translate(${point})` };
  return [svg("g", attributes, box, svg("text", { y: 3.5 }, `${sign}${number}`))];
}

function drawSites(drawing, dead) {
  const corners = sites.map(({ routers }) => routers.map((router) => drawing.points[router]));
  const mean = (points) => [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
  const thickness = 8 + 20 * drawing.size;
  const patches = sites.map(({ name, routers }, site) => {
    const [x, y] = mean(corners[site]);
    const round = corners[site].sort((a, b) => Math.atan2(a[1] - y, a[0] - x) - Math.atan2(b[1] - y, b[0] - x));
    const kind = routers.every((router) => dead.includes(router)) ? "dead" : "";
    const attributes = { class: kind, "data-site": name, d: `${line(round)}Z`, "stroke-width": thickness };
    return svg("path", attributes, svg("title", {}, `site ${name}`));
  });
  byId("sites").replaceChildren(...patches);

  // A site whose routers bear its name needs no label of its own.
  const telling = (name, router) => data.routers[router].toLowerCase().includes(name.toLowerCase());
  const labels = sites
    .map(({ name, routers }, site) => ({ name, routers, point: mean(corners[site]), width: LETTER_PX * name.length }))
    .filter(({ name, routers }) => !routers.every((router) => telling(name, router)))
    .map((label) => ({ ...label, needed: true }));
  const boxes = placeLabels(labels, { ...drawing, gap: thickness / 2 + 4 });
  byId("site-names").replaceChildren(
    ...boxes.flatMap((box, place) => (box ? svg("text", { x: box.x, y: box.y + 11 }, labels[place].name) : [])),
  );
}
