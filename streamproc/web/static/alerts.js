// The alerts that are firing and those that have ended, as a list and as marks on a chart.

import { address } from "./choice.js";
import { byId, fill, html, reveal, sentence, visible } from "./dom.js";
import { between, moment, toSeconds } from "./format.js";
import { isPrefix } from "./prefixes.js";
import { reach } from "./scope.js";

const SHOWN = 3;
const LEAD_WINDOWS = 30; // A link's range begins at least this many windows before the alert fired.
const LONGEST_LEAD_MS = 6 * 3_600_000;

const item = ({ name }, ...text) => html("li", {}, html("strong", {}, name), " ", ...text);
const muted = (text) => html("span", { class: "muted" }, text);

/** `isWatching` says whether the status is of this moment, and the worker sees new records. */
export function showAlerts(status, isWatching) {
  const { alerts = [] } = status;
  const firing = alerts.flatMap((alert) => alert.firing.map((own) => line(status, alert, own, own.message)));
  const ended = alerts
    .flatMap((alert) => (alert.history ?? []).filter((own) => own.until).map((own) => [alert, own]))
    .sort(([, a], [, b]) => Date.parse(b.until) - Date.parse(a.until))
    .map(([alert, own]) => line(status, alert, own, own.peak));
  const problems = alerts.filter((alert) => alert.problem).map((alert) => item(alert, html("span", { class: "error" }, sentence(alert.problem))));
  const isSure = isWatching && !problems.length && alerts.every((alert) => alert.checked);
  const quiet = alerts.filter((alert) => !alert.firing.length && !alert.problem).map((alert) => item(alert, muted(verdict(alert, isWatching))));
  const urgent = [...firing.slice(0, SHOWN), ...problems.slice(0, SHOWN)];
  const rest = [...firing.slice(SHOWN), ...problems.slice(SHOWN)];
  const calm = urgent.length ? [] : [...quiet.splice(0, 1), ...ended.splice(0, 1)];
  byId("alerts").hidden = !alerts.length;
  byId("alerts").classList.toggle("firing", firing.length > 0);
  fill(byId("alerts-count"), firing.length ? `${firing.length} firing` : isSure ? "none firing" : "unknown");
  fill(byId("alerts-list"), ...urgent, ...calm);
  const groups = [[rest, "more to see"], [ended, "resolved"], [quiet, "more not firing"]].filter(([lines]) => lines.length);
  byId("alerts-more").hidden = !groups.length;
  fill(byId("alerts-summary"), groups.map(([lines, name]) => `${lines.length} ${name}`).join(", "));
  fill(byId("alerts-rest"), ...groups.flatMap(([lines]) => lines));
}

function verdict({ checked, condition }, isWatching) {
  if (!checked) return "not checked yet";
  return isWatching ? `nothing is ${condition}` : `cannot tell now whether anything is ${condition}`;
}

function line(status, alert, { token, group, since, until }, message) {
  const sketch = status.sketches[alert.sketch];
  const [now, began, ended] = [status.now, since, until].map(Date.parse);
  const window = 1000 * toSeconds(alert.window);
  const lead = Math.max(2 * window, Math.min(LEAD_WINDOWS * window, LONGEST_LEAD_MS));
  const wholeMinute = (time) => new Date(time - (time % 60_000)).toISOString();
  const oldest = now - 1000 * reach(sketch);
  const start = began - lead > oldest ? wholeMinute(began - lead) : `-${reach(sketch)}s`;
  const end = ended + lead / 2 < now ? wholeMinute(ended + lead / 2) : "";
  const href = address({ sketch: sketch.name, start, end, group, token, within: isPrefix(sketch, token) && token });
  const text = ended < oldest ? visible(message) : html("a", { href }, visible(message));
  return item(alert, text, " ", muted(until ? `at its peak; resolved, ${between(since, until)}` : `since ${moment(since)}`));
}

/** For a chart of the scope: its alerts on the tokens that `matches` accepts, its revisions and its gaps. */
export function marksOf({ sketch, chosen, status, now }, matches) {
  const episodes = (status.alerts ?? [])
    .filter((alert) => alert.sketch === sketch.name)
    .flatMap((alert) => (alert.history ?? []).map((own) => ({ ...own, name: alert.name })))
    .filter(({ token, group }) => matches(token) && (!group || !chosen.group || group === chosen.group));
  return [
    ...episodes.map(({ name, since, until }) => ({ kind: "alert", text: `alert ${name}`, from: Date.parse(since), to: Date.parse(until) || now })),
    ...(sketch.revisions ?? []).slice(1).map(({ revision, since }) => ({ kind: "revision", text: `revision ${revision}`, from: Date.parse(since) })),
    ...(sketch.gaps ?? []).map(({ start, end }) => ({ kind: "gap", text: "not all counted", from: Date.parse(start) || 0, to: Date.parse(end) })),
  ];
}

byId("alerts").onclick = ({ target }) => target.closest("a") && reveal(byId("lookup-card"));
