// Finds each name a place beside its router, and each delay one beside its link. One that has no clear place waits
// until the map is zoomed.

const HEIGHT = 14;
const DELAY_HEIGHT = 11;
const DELAY_GAP_PX = 12;
const MOST_COVERED_PX = 20;
const SIDES = [
  [1, 0],
  [-1, 0],
  [0, -1],
  [0, 1],
  [1, -1],
  [1, 1],
  [-1, -1],
  [-1, 1],
];

// `labels` are {point, width, needed, named}, the most important first. Gives each one's box, or null.
// No name covers a name, such as those of `names`. Unless it is needed, none lies across a link or nearer to another
// router. Only one that the page has named, and that has no other place, covers a disc or stands farther off.
export function placeLabels(labels, { discs, segments, gap, width, height, names = [] }) {
  const [round, taken] = [discs.map(around), [...names]];
  const free = (box) =>
    box.x >= 0 &&
    box.y >= 0 &&
    box.x + box.w <= width &&
    box.y + box.h <= height &&
    !taken.some((other) => overlap(box, other));
  return labels.map((label) => {
    const [x, y] = label.point;
    if (x < 0 || y < 0 || x > width || y > height) return null;
    const at = (reach) => SIDES.map((side) => beside(label, side, reach)).filter(free);
    const clear = at(gap).filter((box) => !round.some((disc) => overlap(box, disc)));
    const farther = label.named ? [0, 1, 2, 3, 4].map((lines) => at(gap + lines * HEIGHT)) : [];
    const boxes = [clear, ...farther].find((each) => each.length) ?? [];
    const costs = boxes.map((box) => {
      const own = distance(box, label.point);
      const misleading = labels.some(({ point }) => point !== label.point && distance(box, point) < own + 1);
      return segments.reduce((sum, segment) => sum + covered(box, segment), misleading ? 2 * MOST_COVERED_PX : 0);
    });
    const least = Math.min(...costs);
    if (!boxes.length || (least > MOST_COVERED_PX && !label.needed)) return null;
    const best = boxes[costs.indexOf(least)];
    taken.push(grown(best, 4, 1));
    return best;
  });
}

// `widths` has one for each of `segments`, or false. Gives each one's box, or null. A delay gives way to everything else.
export function placeDelays(widths, { segments, discs, names }) {
  const taken = [...discs.map(around), ...names.map((box) => grown(box, 3, 1))];
  return widths.map((w, link) => {
    const [[x1, y1], [x2, y2]] = segments[link];
    const length = Math.hypot(x2 - x1, y2 - y1);
    if (!w || length < 1.5 * w) return null;
    const [nx, ny] = [(y2 - y1) / length, (x1 - x2) / length];
    const reach = DELAY_GAP_PX + (Math.abs(nx) * w + Math.abs(ny) * DELAY_HEIGHT) / 2;
    const boxes = [0.5, 0.35, 0.65].flatMap((along) =>
      [reach, -reach].map((aside) => ({
        x: x1 + along * (x2 - x1) + aside * nx - w / 2,
        y: y1 + along * (y2 - y1) + aside * ny - DELAY_HEIGHT / 2,
        w,
        h: DELAY_HEIGHT,
      })),
    );
    const best = boxes.find(
      (box) =>
        !taken.some((other) => overlap(box, other)) &&
        !segments.some((segment, other) => other !== link && covered(box, segment)),
    );
    if (best) taken.push(grown(best, 3, 1));
    return best ?? null;
  });
}

const around = ([x, y, radius]) => ({ x: x - radius, y: y - radius, w: 2 * radius, h: 2 * radius });

// From the line along which a name is read.
const distance = ({ x, y, w, h }, [toX, toY]) => Math.hypot(Math.max(x - toX, 0, toX - x - w), y + h / 2 - toY);

function beside({ point: [x, y], width }, [dx, dy], gap) {
  const reach = dx && dy ? 0.75 * gap : gap;
  return {
    x: x + dx * reach + ((dx - 1) * width) / 2,
    y: y + dy * reach + ((dy - 1) * HEIGHT) / 2,
    w: width,
    h: HEIGHT,
  };
}

const grown = ({ x, y, w, h }, dx, dy) => ({ x: x - dx, y: y - dy, w: w + 2 * dx, h: h + 2 * dy });
const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;

// The length of a segment that lies in or close by a box (Liang and Barsky's clipping).
function covered(box, [[x1, y1], [x2, y2]]) {
  const { x, y, w, h } = grown(box, 4, 4);
  let [enter, leave] = [0, 1];
  for (const [from, step, low, size] of [
    [x1, x2 - x1, x, w],
    [y1, y2 - y1, y, h],
  ]) {
    const ends = [(low - from) / (step || 1e-9), (low + size - from) / (step || 1e-9)];
    [enter, leave] = [Math.max(enter, Math.min(...ends)), Math.min(leave, Math.max(...ends))];
  }
  return Math.max(0, leave - enter) * Math.hypot(x2 - x1, y2 - y1);
}
