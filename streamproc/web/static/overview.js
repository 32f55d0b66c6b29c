// Whether the figures can be trusted right now, and the headline ones.

import { byId, fill, html, visible } from "./dom.js";
import { bytes, duration, figure, moment, plural, rough, whole } from "./format.js";

const STATES = {
  live: "Live",
  empty: "No tokens yet",
  starting: "Starting",
  stale: "Stale",
  paused: "Paused",
  disconnected: "Disconnected",
  locked: "Locked",
  refused: "Refused",
};

const notice = (kind, title, ...text) =>
  html("p", { class: `notice ${kind}` }, html("strong", {}, title), " ", ...text);

let lastContact = null;

function show(state, notices = [], detail = "") {
  byId("state").dataset.state = state;
  byId("state").textContent = STATES[state] + detail;
  document.title = state === "live" ? "streamproc" : `${STATES[state]} · streamproc`;
  byId("board").classList.toggle("old", state === "disconnected" || state === "stale");
  fill(byId("notices"), ...notices);
}

export const showPaused = () => show("paused");

export function showFailure(error) {
  if (error.code === "unauthorized") return show("locked");
  if (error.code === "forbidden") return show("refused", [notice("bad", "Refused:", error.message)]);
  const since = lastContact ? ` The figures below are from ${moment(lastContact)}.` : "";
  const cause = error.message.replace(/\.?$/, ".");
  show("disconnected", [notice("bad", "Disconnected.", `${cause}${since} This page keeps trying.`)]);
}

export function showOverview(sketch, status) {
  lastContact = Date.now();
  showFigures(sketch, status);
  const problems = [...status.problems, ...sketch.problems, ...status.workers.flatMap((w) => w.problems)];
  const notices = [...new Set(problems)].map((problem) => notice("warn", "Problem:", visible(problem)));
  notices.push(...(sketch.advice ?? []).map((text) => notice("", "Note:", visible(text))));
  if (sketch.tally.lost) {
    const text = `Retention removed ${plural(sketch.tally.lost, "record")} before a worker could read them.`;
    notices.push(notice("warn", "Counts are too low.", text));
  }
  if (!sketch.as_of) {
    return show("starting", [notice("", "Starting.", "The first view is not there yet."), ...notices]);
  }
  // Both times are the servers', so a wrong clock in the browser does not matter.
  const age = (Date.parse(status.now) - Date.parse(sketch.as_of)) / 1000;
  if (age > Math.max(15, 5 * status.snapshot_interval)) {
    const text = `The counts are from ${moment(sketch.as_of)}. Check the database and the workers' logs.`;
    return show("stale", [notice("warn", "Stale.", text), ...notices], ` · ${duration(age)} old`);
  }
  if (sketch.total) return show("live", notices);
  if (sketch.tally.records) {
    const { records, dead_letters, filtered = 0 } = sketch.tally;
    const text = `Of ${plural(records, "record")}, ${figure(dead_letters)} could not be read, ${figure(filtered)} failed the filter, and the rest held no token.`;
    return show("empty", [notice("warn", "No tokens yet.", text), ...notices]);
  }
  const command = html("code", {}, `streamproc send --sketch ${sketch.name} FILE`);
  const text = [`Produce records to the topic ${sketch.topics.join(" or ")}, for example with `, command, "."];
  show("empty", [notice("", "No tokens yet.", ...text), ...notices]);
}

function showFigures(sketch, status) {
  const { tally, width, depth } = sketch;
  const audit = sketch.fit?.audit;
  const error = audit?.distinct_error;
  const counters = `in ${depth} × ${whole(width)} counters, ${bytes(8 * depth * width)}`;
  const size = sketch.memory ? `in ${bytes(sketch.memory)}` : counters;
  const outside = tally.late + tally.future;
  const texts = {
    "total-name": sketch.weighted ? "Total weight" : "Tokens counted",
    total: figure(sketch.total),
    "total-note": `from ${plural(tally.records, "record")}${outside ? `, ${figure(outside)} of them outside any window` : ""}`,
    distinct: audit ? figure(audit.distinct) : "–",
    "distinct-note": error ? `± ${rough(error)}, ${size}` : size,
    lag: figure(sketch.lag),
    "lag-note": `records waiting for ${plural(status.workers.length, "worker")}`,
    dead: figure(tally.dead_letters),
    "dead-note": "records that could not be read",
  };
  for (const [id, text] of Object.entries(texts)) fill(byId(id), text);
}
