// A figure over time, in steps. A pointer, a tap or the arrow keys read a step out, and a drag, or
// Shift with the arrows and then Enter, chooses a range for the whole page.

import { chooseRange } from "./controls.js";
import { byId, fill, svg } from "./dom.js";
import { between, number, short } from "./format.js";
import { Plot, label, line, multiples, path, roundStep, scale, timeLabels } from "./plot.js";

const [LEFT, TOP, BELOW] = [44, 6, 20];
const DRAG_PIXELS = 8;
const MARK_PIXELS = 70;

/** A reply's series as a chart takes it. */
export const pointsOf = (series) => series.map((point) => ({ ...point, from: Date.parse(point.start), to: Date.parse(point.end) }));

export class Chart {
  #shown = null;
  #cursor = null; // the time that is read out
  #anchor = null; // the time at which a selection began
  #pressed = null; // the pixel at which a drag began
  #timeAt = null;

  /** Draws in the element `id`, and reads out in `${id}-reading`. At rest it reads the peak, or
   * the last value if it `follows`. */
  constructor(id, { zooms = false, follows = false, ceiling = null } = {}) {
    const box = byId(id);
    Object.assign(this, { zooms, follows, ceiling, plot: new Plot(box), reading: byId(`${id}-reading`) });
    const pixel = (event) => event.clientX - box.getBoundingClientRect().x;
    const drawn = (handle) => (event) => (this.plot.isDrawn ? handle(event) : undefined);
    box.onpointermove = drawn((event) => this.#move(this.#timeAt(pixel(event)), this.#anchor));
    box.onpointerdown = drawn((event) => {
      const time = this.#timeAt((this.#pressed = pixel(event)));
      box.setPointerCapture(event.pointerId);
      this.#move(time, zooms ? time : null);
    });
    box.onpointerup = drawn((event) => {
      const [time, anchor] = [this.#timeAt(pixel(event)), this.#anchor];
      const isDrag = anchor !== null && Math.abs(pixel(event) - this.#pressed) > DRAG_PIXELS;
      this.#move(isDrag ? null : time);
      if (isDrag && anchor !== time) chooseRange(Math.min(anchor, time), Math.max(anchor, time));
    });
    // A finger leaves as it lifts, and its reading must stay.
    box.onpointerleave = ({ pointerType }) => pointerType === "mouse" && this.#move(null);
    box.onpointercancel = () => this.#move(null);
    // A screen reader hears the reading only while the chart has the focus.
    box.onfocus = () => this.reading.setAttribute("aria-live", "polite");
    box.onblur = () => {
      this.reading.removeAttribute("aria-live");
      this.#move(null);
    };
    box.onkeydown = drawn((event) => this.#press(event));
  }

  /** Each point has `from`, `to` and `estimate`, and may have `lower`, `upper` and a `factor` by which
   * they are drawn. `read` puts a point in words. A mark has a `kind`, a `text`, `from` and `to`. */
  show(name, points, { marks = [], read = ({ estimate }) => number(estimate), isFilling = false, absent } = {}) {
    if (!this.plot.isDrawn) this.#cursor = this.#anchor = null;
    if (!points.length) {
      fill(this.reading);
      return this.plot.say(absent ?? "No counts are kept for this span.");
    }
    const height = (point) => point.estimate * (point.factor ?? 1);
    const peak = points.reduce((best, point) => (height(point) > height(best) ? point : best));
    const [start, end] = [points[0].from, Math.max(points.at(-1).to, points[0].from + 1)];
    this.#shown = { points, marks, read, isFilling, peak, start, end };
    const description = `${name}, ${between(start, end)}: at most ${read(peak)}`;
    this.plot.draw(description, (width, height) => this.#shapes(width, height));
  }

  #move(cursor, anchor = null) {
    [this.#cursor, this.#anchor] = [cursor, anchor];
    this.plot.redraw();
  }

  #indexAt(time) {
    const { points, peak } = this.#shown;
    if (time === null) return this.follows ? points.length - 1 : points.indexOf(peak);
    return Math.max(0, points.findLastIndex((point) => point.from <= time));
  }

  #press(event) {
    const { points } = this.#shown;
    const at = this.#indexAt(this.#cursor);
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: points.length - 1 }[event.key];
    if (event.altKey) return; // Alt with an arrow is the browser's Back
    if (to !== undefined) {
      event.preventDefault();
      const anchor = event.shiftKey && this.zooms ? (this.#anchor ?? points[at].from) : null;
      this.#move((points[to] ?? points[at]).from, anchor);
    } else if (event.key === "Enter" && this.#anchor !== null) {
      const ends = [at, this.#indexAt(this.#anchor)];
      this.#move(null);
      chooseRange(points[Math.min(...ends)].from, points[Math.max(...ends)].to);
    } else if (event.key === "Escape") this.#move(null);
  }

  #shapes(width, height) {
    const { points, marks, read, isFilling, start, end } = this.#shown;
    const drawn = (point, name) => (point[name] ?? point.estimate) * (point.factor ?? 1);
    const most = this.ceiling ?? (Math.max(...points.map((point) => drawn(point, "upper"))) || 1);
    const step = Math.max(roundStep(most, height > 150 ? 4 : 3), this.follows ? 0 : 1);
    const top = Math.ceil(most / step - 1e-9) * step;
    const within = (time) => Math.min(end, Math.max(start, time));
    const x = (time) => scale(start, end, LEFT, width - 5)(within(time));
    const y = scale(0, top, height - BELOW, TOP);
    this.#timeAt = (pixel) => within(scale(LEFT, width - 5, start, end)(pixel));
    const stairs = (name, some = points) => some.flatMap((p) => [p.from, p.to].map((time) => [x(time), y(drawn(p, name))]));
    const column = (from, to, kind, ...children) =>
      svg("rect", { class: kind, x: x(from), y: TOP, width: Math.max(2, x(to) - x(from)), height: y(0) - TOP }, ...children);

    const picked = points[this.#indexAt(this.#cursor)];
    const near = marks.filter((mark) => mark.from <= end && (mark.to ?? mark.from) >= start).sort((a, b) => a.from - b.from);
    const when = this.#cursor === null && this.follows ? "" : `${this.#cursor === null ? "peak " : ""}${between(picked.from, picked.to)} · `;
    const met = this.#cursor === null ? [] : near.filter((mark) => mark.from < picked.to && (mark.to ?? mark.from) >= picked.from);
    const notes = [isFilling && picked === points.at(-1) ? " so far" : "", ...new Set(met.map((mark) => ` · ${mark.text}`))];
    fill(this.reading, `${when}${read(picked)}${notes.join("")}`);
    const ends = [picked, ...(this.#anchor === null ? [] : [points[this.#indexAt(this.#anchor)]])];
    const named = near.filter((mark, index) => !index || x(mark.from) - x(near[index - 1].from) > MARK_PIXELS);
    return [
      svg("path", { class: "area", d: path([[x(start), y(0)], ...stairs("estimate"), [x(end), y(0)]]) }),
      ...near.map(({ kind, text, from, to = from }) => column(from, to, `mark ${kind}`, svg("title", {}, text))),
      ...multiples(step, 0, top).flatMap((tick) => [
        line(x(start), y(tick), x(end), y(tick), "grid"),
        label(LEFT - 6, y(tick) + 4, "end", tick < 0.01 ? number(tick) : short(tick)),
      ]),
      svg("path", { class: "band", d: path([...stairs("upper"), ...stairs("lower").reverse()]) }),
      svg("path", { class: "curve", d: path(stairs("estimate", isFilling ? points.slice(0, -1) : points)) }),
      ...(isFilling ? [svg("path", { class: "curve filling", d: path(stairs("estimate").slice(-3)) })] : []),
      ...timeLabels(start, end, x, width, height),
      ...named.map(({ kind, text, from }) => {
        const isLate = x(from) > width - MARK_PIXELS - 20;
        return label(x(from) + (isLate ? -5 : 5), TOP + 13, isLate ? "end" : "start", text, kind);
      }),
      ...(this.#cursor === null ? [] : [column(Math.min(...ends.map((p) => p.from)), Math.max(...ends.map((p) => p.to)), "picked")]),
    ];
  }
}
