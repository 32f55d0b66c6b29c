// Throughput, α and σ over time.

import { latest } from "./api.js";
import { byId, svg } from "./dom.js";
import { moment, number, short } from "./format.js";
import { Plot, label, line, multiples, path, roundStep, scale, timeLabels } from "./plot.js";

const FITS = 360;
const MINUTE = 60_000;

/** One series of [time, value], whose heading reads out the value under the pointer. */
class Trend {
  #pointer = null;
  #last = null;

  constructor(id, name, ceiling) {
    this.plot = new Plot(byId(id));
    this.reading = byId(`${id}-now`);
    this.name = name;
    this.ceiling = ceiling;
    const point = (x) => {
      this.#pointer = x;
      if (this.#last) this.show(...this.#last);
    };
    byId(id).onpointermove = (event) => point(event.clientX - byId(id).getBoundingClientRect().x);
    byId(id).onpointerleave = () => point(null);
  }

  show(points, start, end, absent) {
    this.#last = [points, start, end, absent];
    if (!points.length) {
      this.reading.textContent = "–";
      return this.plot.say(absent);
    }
    const values = points.map(([, value]) => value);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const description = `${this.name} since ${moment(start)}: from ${number(least)} to ${number(most)}`;
    this.plot.draw(description, (width, height) => {
      const step = roundStep(this.ceiling ?? (most || 1), 3);
      const top = this.ceiling ?? Math.ceil((most || 1) / step) * step;
      const x = scale(start, end, 38, width - 5);
      const y = scale(0, top, height - 20, 6);
      const curve = points.map(([time, value]) => [x(time), y(value)]);
      const [time, value] = this.#picked(points, x);
      this.reading.textContent = (this.#pointer === null ? "" : `${moment(time)} · `) + number(value);
      return [
        svg("path", { class: "area", d: path([[curve[0][0], y(0)], ...curve, [curve.at(-1)[0], y(0)]]) }),
        ...multiples(step, 0, top).flatMap((tick) => [
          line(x(start), y(tick), x(end), y(tick), "grid"),
          label(x(start) - 6, y(tick) + 4, "end", tick < 0.01 ? number(tick) : short(tick)),
        ]),
        ...timeLabels(start, end, x, width, height),
        svg("path", { class: "curve", d: path(curve) }),
        svg("circle", { class: "dot", cx: x(time), cy: y(value), r: 3.5 }),
      ];
    });
  }

  #picked(points, x) {
    if (this.#pointer === null) return points.at(-1);
    const distance = ([time]) => Math.abs(x(time) - this.#pointer);
    return points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
  }
}

/** Rates from [time, total], each over at least `span` ms, since totals move a snapshot at a time. */
function rates(totals, span) {
  const points = [];
  let from = 0;
  totals.forEach(([time, total], index) => {
    if (index && total < totals[index - 1][1]) from = index; // the sketch was reset
    while (from < index && time - totals[from + 1][0] >= span) from++;
    const elapsed = time - totals[from][0];
    if (elapsed < span / 3) return;
    const rate = ((total - totals[from][1]) / elapsed) * 1000;
    // Across a long gap only the mean is known: draw it flat, not as a slope.
    if (time - totals[index - 1][0] > 4 * span) points.push([totals[index - 1][0] + span, rate]);
    points.push([time, rate]);
  });
  return points;
}

const throughput = new Trend("rate", "Throughput");
const alpha = new Trend("alpha", "α");
const sigma = new Trend("sigma", "σ", 1);

// The stored fits give the past; what this tab has seen of the totals gives the last moments.
let seen = { name: null };

const fetchHistory = latest(
  ({ fits }) => {
    Object.assign(seen, { fits, failure: null });
    draw();
  },
  (error) => {
    Object.assign(seen, { fitAt: undefined, failure: `No history: ${error.message}` });
    draw();
  },
);

export function updateTrends(sketch, status) {
  if (seen.name !== sketch.name) seen = { name: sketch.name, fits: [], totals: [] };
  byId("rate-note").textContent = `${sketch.weighted ? "Weight" : "Tokens"} a second, over all workers`;
  const asOf = Date.parse(sketch.as_of);
  if (asOf > (seen.totals.at(-1)?.[0] ?? 0)) seen.totals.push([asOf, sketch.total]);
  seen.totals = seen.totals.slice(-FITS);
  Object.assign(seen, { sketch, interval: status.snapshot_interval * 1000 });
  const fitAt = sketch.fit?.at ?? null;
  if (seen.fitAt !== fitAt) {
    seen.fitAt = fitAt;
    fetchHistory("history", { sketch: sketch.name, limit: FITS });
  }
  draw();
}

function draw() {
  const { sketch, interval } = seen;
  const fits = (seen.fits.length || !sketch.fit ? seen.fits : [sketch.fit]).map((fit) => ({
    ...fit,
    at: Date.parse(fit.at),
  }));
  const since = seen.totals[0]?.[0] ?? Infinity;
  const stored = fits.filter((fit) => fit.at < since).map((fit) => [fit.at, fit.total]);
  const totals = sketch.total ? [...stored, ...seen.totals] : [];
  const end = Math.max(totals.at(-1)?.[0] ?? 0, fits.at(-1)?.at ?? 0);
  const start = Math.min(totals[0]?.[0] ?? end, fits[0]?.at ?? end, end - MINUTE / 4);
  const span = Math.max(5 * interval, (end - start) / 120);
  const absent = sketch.total ? (seen.failure ?? "Waiting for the next snapshot") : "No tokens yet";
  throughput.show(rates(totals, span), start, end, absent);
  for (const [trend, name] of [[alpha, "alpha"], [sigma, "sigma"]]) {
    const points = fits
      .filter((fit) => fit.total && fit.params.nggp?.[name] !== undefined)
      .map((fit) => [fit.at, fit.params.nggp[name]]);
    // A fit holds until the next one.
    if (points.length) points.push([end, points.at(-1)[1]]);
    trend.show(points, start, end, absent);
  }
}
