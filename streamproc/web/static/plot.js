// What the plots share: scales, ticks, and drawing at the box's real size.

import { fill, placeholder, svg } from "./dom.js";
import { clock, day } from "./format.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [1 / 12, 1 / 6, 1 / 2, 1, 2, 5, 10, 15, 30, 60, 120, 360, 720].map((m) => m * MINUTE);

export const scale = (low, high, from, to) => (value) =>
  from + ((value - low) / (high - low)) * (to - from);

/** The step of 1, 2 or 5 times a power of ten that cuts `span` into at most `parts`. */
export function roundStep(span, parts) {
  const power = 10 ** Math.floor(Math.log10(span / parts));
  return power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= parts + 1e-9);
}

export function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step + 0); // not -0
}

export const path = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

export const label = (x, y, anchor, text, kind = "tick") =>
  svg("text", { x, y, "text-anchor": anchor, class: kind }, text);

export const line = (x1, y1, x2, y2, kind) => svg("line", { x1, y1, x2, y2, class: kind });

export function timeLabels(start, end, x, width, height) {
  const least = (end - start) / Math.max(1, (width - 43) / 72);
  const step = TIME_STEPS.find((size) => size >= least) ?? Math.ceil(least / DAY) * DAY;
  const zone = new Date(end).getTimezoneOffset() * MINUTE;
  return multiples(step, start - zone, end - zone)
    .map((local) => local + zone)
    .filter((time) => x(time) < width - 24)
    .map((time) => label(x(time), height - 4, "middle", step >= DAY ? day(time) : clock(time, step < MINUTE)));
}

/** A box that holds a drawing or a message. It draws again when its size changes, unless it was emptied. */
export class Plot {
  #box;
  #paint = null;

  constructor(box) {
    this.#box = box;
    new ResizeObserver(() => this.redraw()).observe(box);
  }

  get isDrawn() {
    return this.#box.firstChild instanceof SVGElement;
  }

  /** `shapes(width, height)` gives the drawing's elements. */
  draw(description, shapes) {
    this.#paint = () => {
      const { clientWidth: width, clientHeight: height } = this.#box;
      const attributes = { width, height, role: "img", "aria-label": description };
      // The drawing's root stays, since a touch ends with the element that it began on.
      if (!this.isDrawn) this.#box.replaceChildren(svg("svg"));
      for (const entry of Object.entries(attributes)) this.#box.firstChild.setAttribute(...entry);
      if (width) fill(this.#box.firstChild, ...shapes(width, height));
    };
    this.#paint();
  }

  redraw() {
    if (this.isDrawn) this.#paint();
  }

  say(text) {
    this.#box.replaceChildren(placeholder(text));
  }
}
