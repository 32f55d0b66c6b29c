// Whether the figures can be trusted right now: the badge, and the notices above the panels.

import { byId, fill, html, sentence, visible } from "./dom.js";
import { duration, figure, moment, plural } from "./format.js";

const NAMES = {
  live: "Live",
  empty: "No tokens yet",
  troubled: "Problem",
  behind: "Behind",
  starting: "Starting",
  stale: "Stale",
  halted: "Not counting",
  disconnected: "Disconnected",
  locked: "Locked",
  refused: "Refused",
};
const WATCHING = ["live", "empty", "troubled"];
const FEW_RECORDS = 1000;

const notice = (kind, title, ...text) =>
  html("p", { class: `notice ${kind}` }, html("strong", {}, title), " ", ...text);

/** Returns whether the figures are those of this moment, so that a quiet alert means quiet traffic. */
export function showState({ status, contact, failure, paused }, scope) {
  if (!status && !failure) return false;
  const problems = status && failure?.code !== "unauthorized" ? problemsOf(scope.sketch, status) : [];
  const { state, why, detail = "" } = failure ? failed(failure, contact) : judge(scope.sketch, status, problems);
  const isFine = state === "live" || state === "empty";
  const name = paused && isFine ? "Paused" : `${NAMES[state]}${detail}${paused ? " · paused" : ""}`;
  byId("state").dataset.state = paused && isFine ? "paused" : state;
  fill(byId("state"), name);
  document.title = name === "Live" ? "streamproc" : `${name} · streamproc`;
  byId("board").classList.toggle("old", ["disconnected", "stale", "halted"].includes(state));
  fill(
    byId("notices"),
    why,
    paused && contact && !failure && notice("", "Paused.", `The figures below are from ${moment(contact)}.`),
    ...(scope?.mistakes ?? []).map((text) => notice("warn", "Not as asked.", text)),
    ...problems.map((text) => notice("warn", "Problem:", text)),
    ...(scope?.sketch.advice ?? []).map((text) => notice("", "Note:", visible(text))),
  );
  return !paused && WATCHING.includes(state);
}

function problemsOf(sketch, status) {
  const all = [status, sketch, ...status.workers, ...(status.enrichments ?? [])].flatMap((part) => part.problems);
  const texts = [...new Set(all)].filter((text) => text !== status.outage).map(visible);
  const { lost } = sketch.tally;
  return lost ? [...texts, `Retention removed ${plural(lost, "record")} before a worker could read them, so counts are too low.`] : texts;
}

function failed({ code, message }, contact) {
  if (code === "unauthorized") return { state: "locked" };
  if (code === "forbidden") return { state: "refused", why: notice("bad", "Refused:", message) };
  const since = contact ? ` The figures below are from ${moment(contact)}.` : "";
  return { state: "disconnected", why: notice("bad", "Disconnected.", `${sentence(message)}${since}`) };
}

function judge(sketch, status, problems) {
  const { records, dead_letters, filtered = 0 } = sketch.tally;
  if (status.outage) {
    return { state: "halted", why: notice("bad", "Not counting.", `${sentence(status.outage)} The figures below lack what has come since.`) };
  }
  if (!sketch.as_of) return { state: "starting", why: notice("", "Starting.", "The worker has not loaded the counts yet.") };
  // Both times are the servers', so a wrong clock in the browser does not matter.
  const age = (Date.parse(status.now) - Date.parse(sketch.as_of)) / 1000;
  if (age > Math.max(15, 5 * status.snapshot_interval)) {
    const text = `The counts are from ${moment(sketch.as_of)}. Check the database and the workers' logs.`;
    return { state: "stale", why: notice("warn", "Stale.", text), detail: ` · ${duration(age)} old` };
  }
  if (sketch.lag > Math.max(FEW_RECORDS, records / 10)) {
    return { state: "behind", why: notice("warn", "Behind.", `${plural(sketch.lag, "record")} are still to be counted.`) };
  }
  if (sketch.total) return { state: problems.length > Boolean(sketch.tally.lost) ? "troubled" : "live" };
  if (records) {
    const text = `Of ${plural(records, "record")}, ${figure(dead_letters)} could not be read, ${figure(filtered)} failed the filter, and the rest held no token.`;
    return { state: "empty", why: notice("warn", "No tokens yet.", text) };
  }
  const command = html("code", {}, `streamproc send --sketch ${sketch.name} FILE`);
  const text = [`Produce records to the topic ${sketch.topics.join(" or ")}, for example with `, command, "."];
  return { state: "empty", why: notice("", "No tokens yet.", ...text) };
}
