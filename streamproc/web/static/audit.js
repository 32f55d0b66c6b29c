// The audit, in plain words.

import { byId, fill, html, placeholder } from "./dom.js";
import { bytes, number, percent, plural, rough } from "./format.js";

const NAMES = { nggp: "nggp (default)", nigp: "nigp", dp: "dp", cmm: "count-mean-min", cms: "count-min" };
// Sampling alone does not take 95% intervals below this, once the sample is of some size.
const LOW_COVERAGE = 0.88;
const SMALL_SAMPLE = 100;
// A sketch sized by memory then has a place for nearly every token.
const BYTES_A_TOKEN = 6;

const paragraph = (...text) => html("p", {}, ...text);
const verdict = (kind, text) => html("p", { class: `verdict ${kind}` }, text);

export function showAudit({ sketch }) {
  const audit = sketch.fit?.audit;
  if (!audit?.sample || !audit.estimators.nggp) {
    const text = "The audit counts a sample of tokens exactly. It reports once there are tokens and a first fit.";
    return fill(byId("audit-body"), placeholder(text));
  }
  const { error, coverage } = audit.estimators.nggp;
  // Off by less than half a token, or by a tenth of a typical count, is as good as right.
  const largeEnough = error <= Math.max(0.5, audit.median_count / 10);
  const words = [
    largeEnough
      ? verdict("good", "Large enough: even rare tokens are counted well.")
      : verdict("warn", "Rare tokens are blurred. Give the sketch more memory if they matter."),
    measured(audit),
    ...(largeEnough ? [] : [advice(sketch, audit)]),
  ];
  if (coverage < LOW_COVERAGE && audit.sample >= SMALL_SAMPLE) {
    words.push(verdict("warn", "The intervals are too narrow on this stream. Count-min is still a sure upper bound."));
  }
  fill(byId("audit-body"), html("div", {}, ...words), table(audit));
}

function measured({ sample, median_count, estimators: { nggp } }) {
  const error = nggp.error ? `are off by ${rough(nggp.error)} on average` : "are all exact";
  return paragraph(
    `A random sample of ${plural(sample, "distinct token")} is also counted exactly; the typical one `,
    `was seen ${plural(Math.round(median_count), "time")}. Their estimates ${error}, and `,
    `${percent(nggp.coverage)} of the true counts lie inside their 95% intervals.`,
  );
}

function advice({ memory, revision = 1 }, { distinct, estimators: { cms } }) {
  const size = 2 ** Math.ceil(Math.log2(Math.max(BYTES_A_TOKEN * distinct, 2 * (memory ?? 0), 1024)));
  return paragraph(
    cms ? `Collisions add about ${rough(cms.error)} to a token, which matters little above ${rough(10 * cms.error)}. ` : "",
    "With ",
    html("code", {}, `memory = "${bytes(size).replace(/[ ,]/g, "")}"`),
    `${memory ? "" : " in place of width and depth"}, nearly all of today's tokens would be counted exactly. `,
    "Set ",
    html("code", {}, `revision = ${revision + 1}`),
    " with it, which keeps the counts so far.",
  );
}

function table({ estimators }) {
  const titles = ["Estimator", "Mean error", "Inside interval", "Interval width"];
  const rows = Object.entries(NAMES)
    .filter(([key]) => key in estimators)
    .map(([key, name]) => {
      const { error, coverage, width } = estimators[key];
      const cells = [number(error), percent(coverage), number(width)].map((text) => html("td", {}, text));
      return html("tr", {}, html("th", { scope: "row" }, name), ...cells);
    });
  const head = html("tr", {}, ...titles.map((title) => html("th", { scope: "col" }, title)));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows));
}
