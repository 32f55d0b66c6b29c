// Which counts the page shows: the sketch, the group and the span of time.

import { choice } from "./choice.js";
import { visible } from "./dom.js";
import { moment, toSeconds } from "./format.js";

const STEPS = ["1s", "5s", "10s", "30s", "1m", "2m", "5m", "10m", "15m", "30m", "1h", "2h", "3h", "6h", "12h", "1d", "7d", "30d"];
const POINTS = 100;
const OVERVIEW_SECONDS = 86_400;

/** How far back the sketch keeps times, in seconds. */
export const reach = (sketch) => Math.max(0, ...[sketch.history, ...sketch.windows].filter(Boolean).map(toSeconds));

/** The milliseconds since 1970 of a `start` or an `end`; NaN for a text that is no time. */
export function timeOf(text, now) {
  if (!text || text === "now") return now;
  if (/^-(\d[\d.]* ?(ms|[smhdw]))+$/.test(text)) return now - 1000 * toSeconds(text);
  if (/^\d{9,13}$/.test(text)) return Number(text) * (text.length > 11 ? 1 : 1000);
  if (!/^\d{4}-\d\d-\d\d/.test(text)) return NaN;
  return Date.parse(/:\d\d(\.\d+)?$/.test(text) && !/[+-]\d\d:\d\d$/.test(text) ? `${text}Z` : text);
}

/** Why the sketch has no answer for the range from `from` to `to`, if it has none. */
export function rangeProblem(sketch, from, to, now) {
  if (Number.isNaN(from + to)) return "The range's start or end is not a time.";
  if (from >= now) return "The range lies in the future.";
  if (from >= to) return "The range must start before it ends.";
  const oldest = Date.parse(sketch.oldest) || now - 1000 * reach(sketch);
  return to <= oldest ? `The range lies before the history, which begins at ${moment(oldest)}.` : null;
}

/** What the choice means for this service.
 *
 * `parameters` are those of a request, or null if the range has no answer. `asked` is that range in
 * milliseconds, or null for all time. `mistakes` say which choices could not be followed. */
export function scopeOf(status) {
  const [names, now, mistakes] = [Object.keys(status.sketches), Date.parse(status.now), []];
  const follow = (name, fits, otherwise) => {
    if (choice[name] && !fits) mistakes.push(`The link asks for the ${name} “${visible(choice[name])}”, but ${otherwise}.`);
    return fits ? (choice[name] ?? "") : "";
  };
  const name = follow("sketch", names.includes(choice.sketch), `there is none, so this is “${names[0]}”`);
  const sketch = status.sketches[name || names[0]];
  const known = sketch.windows.find((window) => toSeconds(window) === toSeconds(choice.window));
  const window = follow("window", known, `“${sketch.name}” has no such window, so it is left out`) && known;
  const timeless = window ? "a window takes its place" : `“${sketch.name}” keeps no times, so this is all time`;
  const [start, end] = ["start", "end"].map((edge) => follow(edge, !window && reach(sketch), timeless));
  const group = follow("group", sketch.group_by, `“${sketch.name}” has no groups, so this is all its records`);
  const first = start || `-${window || `${reach(sketch)}s`}`;
  const asked = window || start || end ? [timeOf(first, now), timeOf(end, now)] : null;
  const problem = asked && !window && rangeProblem(sketch, ...asked, now);
  if (problem) mistakes.push(`${problem} Choose another.`);
  const chosen = { sketch: sketch.name, window, start, end, group };
  return { status, sketch, now, asked, chosen, parameters: problem ? null : chosen, mistakes };
}

/** The parameters of a series over the scope. For all time, that is the last day. */
export function stepped({ sketch, asked, parameters }) {
  const recent = Math.min(reach(sketch), OVERVIEW_SECONDS);
  const seconds = asked ? (asked[1] - asked[0]) / 1000 : recent;
  const step = STEPS.find((size) => toSeconds(size) >= Math.max(seconds / POINTS, sketch.pane ?? 0));
  return { ...parameters, ...(asked ? {} : { start: `-${recent}s` }), step: step ?? STEPS.at(-1) };
}
