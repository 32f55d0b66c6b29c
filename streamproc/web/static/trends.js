// Throughput, α and σ over time.

import { Chart } from "./chart.js";
import { byId, fill } from "./dom.js";
import { Panel } from "./panel.js";

const FITS = 360;

const throughput = new Chart("rate", { follows: true });
const parameters = { alpha: ["α", new Chart("alpha", { follows: true })], sigma: ["σ", new Chart("sigma", { follows: true, ceiling: 1 })] };

// The stored fits give the past. The totals that this tab has seen give the last moments.
let seen = { sketch: null };

export function askTrends({ sketch, status }) {
  const totals = seen.sketch?.name === sketch.name ? seen.totals.slice(-FITS) : [];
  const asOf = Date.parse(sketch.as_of);
  if (asOf > (totals.at(-1)?.[0] ?? 0)) totals.push([asOf, sketch.total]);
  seen = { sketch, totals, interval: status.snapshot_interval * 1000 };
  fill(byId("rate-note"), `${sketch.weighted ? "Weight" : "Tokens"} a second, over all workers`);
  panel.ask("history", { sketch: sketch.name, limit: FITS });
}

/** Rates from [time, total], each over at least `span` ms, since totals move a snapshot at a time. */
function rates(totals, span) {
  const points = [];
  let from = 0;
  totals.forEach(([time, total], index) => {
    if (index && total < totals[index - 1][1]) from = index; // the sketch was reset
    while (from < index && time - totals[from + 1][0] >= span) from++;
    const elapsed = time - totals[from][0];
    if (elapsed >= span / 3) points.push({ from: totals[index - 1][0], to: time, estimate: ((total - totals[from][1]) / elapsed) * 1000 });
  });
  return points;
}

const panel = new Panel("trends", (reply) => {
  const { sketch, interval } = seen;
  const fits = (reply.fits.length || !sketch.fit ? reply.fits : [sketch.fit]).map((fit) => ({ ...fit, at: Date.parse(fit.at) }));
  const since = seen.totals[0]?.[0] ?? Infinity;
  const stored = fits.filter((fit) => fit.at < since).map((fit) => [fit.at, fit.total]);
  const totals = sketch.total ? [...stored, ...seen.totals] : [];
  const end = Math.max(totals.at(-1)?.[0] ?? 0, fits.at(-1)?.at ?? 0);
  const absent = sketch.total ? "Waiting for the next snapshot" : "No tokens yet";
  throughput.show("Throughput", rates(totals, Math.max(5 * interval, (end - totals[0]?.[0]) / 120)), { absent });
  for (const [key, [name, chart]] of Object.entries(parameters)) {
    const own = fits.filter((fit) => fit.total && fit.params.nggp?.[key] !== undefined);
    // A fit holds until the next one.
    chart.show(name, own.map((fit, index) => ({ from: fit.at, to: own[index + 1]?.at ?? end, estimate: fit.params.nggp[key] })), { absent });
  }
});
