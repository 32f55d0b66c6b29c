// The headline figures of the chosen group and span, and the distinct tokens over time.

import { marksOf } from "./alerts.js";
import { Chart, pointsOf } from "./chart.js";
import { nameRange } from "./controls.js";
import { byId, fill, sentence, tile } from "./dom.js";
import { between, figure, interval, number, plural, span } from "./format.js";
import { Panel } from "./panel.js";
import { reach, stepped } from "./scope.js";

const QUANTILES = { 0.5: "Median", 0.9: "90th percentile", 0.99: "99th percentile" };
const WIDENING = 0.05; // A span that is wider by less than this share of its length needs no word.

const chart = new Chart("variety", { zooms: true });
let current = null;

export function askTotals(scope) {
  const { sketch, parameters } = (current = scope);
  const quantiles = sketch.tokenizer === "number" && Object.keys(QUANTILES).join();
  if (parameters) totals.ask("distinct", { ...parameters, quantiles });
  else totals.say("No figures for this range.");
  nameRange(totals.reply?.span);
  variety.element.hidden = !reach(sketch);
  if (parameters && reach(sketch)) variety.ask("distinct", stepped(scope));
  else variety.say();
}

function estimateTile(name, { estimate, lower, upper }, format, id) {
  if (estimate === null) return tile(name, "–", "", id);
  return tile(name, format(estimate), lower === upper ? "" : `${format(lower)} – ${format(upper)}`, id);
}

const totals = new Panel("totals", (reply) => {
  const { total, weighted, records, distinct, quantiles = [] } = reply;
  fill(
    byId("figures"),
    tile(weighted ? "Total weight" : "Tokens counted", figure(total), records ? `in ${plural(records, "record")}` : "", "total"),
    estimateTile("Distinct tokens", distinct, figure, "distinct"),
    ...quantiles.map((found) => estimateTile(QUANTILES[found.quantile], found, number)),
  );
  fill(byId("totals-span"), span(reply), widening(reply.span));
  fill(byId("totals-warning"), sentence(reply.warning));
  nameRange(reply.span);
});

function widening(covered) {
  if (!covered || !current.asked) return "";
  const [from, to] = current.asked;
  const more = Math.max(0, from - Date.parse(covered.start)) + Math.max(0, Date.parse(covered.end) - to);
  if (more <= (current.chosen.end ? 0 : WIDENING * (to - from))) return "";
  const asked = current.chosen.window ? `the last ${current.chosen.window}` : between(from, to);
  return `. That is wider than ${asked}, since the counts of that time are kept no finer.`;
}

const variety = new Panel("variety-panel", (reply) => {
  fill(byId("variety-span"), span(reply));
  fill(byId("variety-warning"), sentence(reply.warning));
  chart.show("Distinct tokens", pointsOf(reply.distinct.series ?? []), {
    marks: marksOf(current, (token) => token === ""),
    read: (point) => `${figure(point.estimate)}${point.lower < point.upper ? ` (${interval(point)})` : ""}`,
  });
});
