// Zoom and pan. Only places are transformed, so that lines and names keep their size.

const MARGIN = { x: 80, y: 34 };
const MOST_ZOOM = 40;
const DRAG_PX = 5;

export class Camera {
  #element;
  #moved;
  #extent = [1, 1];
  #centre = [0.5, 0.5];
  #zoom = 1;
  width = 0;
  height = 0;

  constructor(element, moved) {
    this.#element = element;
    this.#moved = moved;
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      moved();
    }).observe(element.parentElement);
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("pointerdown", (event) => this.#drag(event));
  }

  get #scale() {
    const room = [this.width - 2 * MARGIN.x, this.height - 2 * MARGIN.y];
    return this.#zoom * Math.max(1, Math.min(...room.map((side, axis) => side / Math.max(0.01, this.#extent[axis]))));
  }

  project([x, y]) {
    const scale = this.#scale;
    return [this.width / 2 + (x - this.#centre[0]) * scale, this.height / 2 + (y - this.#centre[1]) * scale];
  }

  fit(places) {
    this.#extent = [0, 1].map((axis) => Math.max(...places.map((place) => place[axis])));
    this.#centre = this.#extent.map((side) => side / 2);
    this.#zoom = 1;
    this.#moved();
  }

  // The point of the screen stays where it is.
  zoom(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const before = this.#zoom;
    this.#zoom = Math.min(MOST_ZOOM, Math.max(0.7, before * factor));
    const growth = this.#zoom / before - 1;
    this.pan((this.width / 2 - x) * growth, (this.height / 2 - y) * growth);
  }

  pan(...pixels) {
    const scale = this.#scale;
    this.#centre = this.#centre.map((at, axis) => Math.min(this.#extent[axis], Math.max(0, at - pixels[axis] / scale)));
    this.#moved();
  }

  reveal([x, y]) {
    if (x < 20 || y < 20 || x > this.width - 20 || y > this.height - 20)
      this.pan(this.width / 2 - x, this.height / 2 - y);
  }

  #wheel(event) {
    event.preventDefault();
    const { left, top } = this.#element.getBoundingClientRect();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoom(Math.exp(-pixels / 400), [event.clientX - left, event.clientY - top]);
  }

  #drag(start) {
    if (start.button || !start.isPrimary) return;
    const drag = new AbortController();
    const options = { signal: drag.signal, capture: true };
    let last = start;
    const move = (event) => {
      const step = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (!event.isPrimary || (last === start && Math.hypot(...step) < DRAG_PX)) return;
      last = event;
      this.pan(...step);
    };
    const end = () => setTimeout(() => drag.abort());
    addEventListener("pointermove", move, options);
    addEventListener("pointerup", end, options);
    addEventListener("pointercancel", end, options);
    // A drag that began on a link must not cut it.
    addEventListener("click", (event) => last !== start && event.stopPropagation(), options);
  }
}
