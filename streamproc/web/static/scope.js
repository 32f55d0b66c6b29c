// Which counts the page shows: the sketch, the group and the span of time, and their controls.

import { latest } from "./api.js";
import { choice, choose } from "./choice.js";
import { byId, fill, html, visible } from "./dom.js";
import { moment, toSeconds } from "./format.js";

const RECENT = ["15m", "1h", "6h", "24h", "7d", "30d", "90d", "365d"];
const GROUPS_MS = 15_000;
const NO_RANGE = { start: "", end: "" };

/** How far back the sketch keeps times, in seconds. */
export const reach = (sketch) => Math.max(0, ...[sketch.history, ...sketch.windows].filter(Boolean).map(toSeconds));

/** The request's parameters for what is chosen. A choice that does not fit the sketch is dropped. */
export function scopeOf(sketch) {
  const window = sketch.windows.includes(choice.window) ? choice.window : "";
  const range = !window && reach(sketch) && choice.start ? { start: choice.start, end: choice.end ?? "" } : NO_RANGE;
  return { sketch: sketch.name, window, ...range, group: sketch.group_by ? (choice.group ?? "") : "" };
}

export const chooseRange = (start, end) =>
  choose({ window: "", start: new Date(start).toISOString(), end: end ? new Date(end).toISOString() : "" });

export function showScope(names, sketch, scope) {
  byId("sketch-picker").hidden = names.length < 2;
  fill(byId("sketch"), ...names.map((name) => html("option", {}, name)));
  byId("sketch").value = sketch.name;
  showSpans(sketch, scope);
  showGroups(sketch, scope);
}

/** A value is a window, or else a start relative to now, such as "-24h". */
function showSpans(sketch, { window, start, end }) {
  const taken = new Set(sketch.windows.map(toSeconds));
  const fits = (span) => toSeconds(span) <= toSeconds(sketch.history) && !taken.has(toSeconds(span));
  const recent = RECENT.filter(fits).slice(-4).map((span) => `-${span}`);
  const length = (value) => toSeconds(value.replace("-", ""));
  const values = ["", ...[...sketch.windows, ...recent].sort((a, b) => length(a) - length(b))];
  const option = (value) =>
    html("label", {}, html("input", { type: "radio", name: "span", value }), value ? `Last ${value.replace("-", "")}` : "All time");
  byId("windows").hidden = byId("range").hidden = values.length < 2;
  fill(byId("windows"), ...values.map(option));
  const chosen = end ? null : window || start;
  for (const radio of byId("windows").elements) radio.checked = radio.value === chosen;
  const isCustom = !values.includes(chosen);
  const time = (text) => (Number.isNaN(Date.parse(text)) || text.startsWith("-") ? text : moment(text));
  fill(byId("range-name"), isCustom ? `${time(start)} – ${end ? time(end) : "now"}` : "Range");
  byId("range").classList.toggle("chosen", isCustom);
}

let groups = { sketch: null };

const fetchGroups = latest(
  ({ results }) => {
    groups.names = results.map((result) => result.token);
    fillGroups();
  },
  () => (groups.askedAt = 0),
);

function showGroups(sketch, scope) {
  byId("group-picker").hidden = !sketch.group_by;
  if (!sketch.group_by) return;
  if (groups.sketch !== sketch.name) groups = { sketch: sketch.name, names: [], askedAt: 0 };
  fill(byId("group-name"), sketch.group_by);
  groups.chosen = scope.group;
  fillGroups();
  if (groups.count !== sketch.groups || Date.now() - groups.askedAt > GROUPS_MS) {
    Object.assign(groups, { askedAt: Date.now(), count: sketch.groups });
    fetchGroups("groups", { sketch: sketch.name });
  }
}

function fillGroups() {
  // By name, so that the list does not reorder under the pointer as totals change.
  const names = [...new Set([...groups.names, groups.chosen])].filter(Boolean).sort();
  const options = names.map((name) => html("option", { value: name }, visible(name)));
  fill(byId("group"), html("option", { value: "" }, "All"), ...options);
  byId("group").value = groups.chosen;
}

/** As an <input type="datetime-local"> takes it. */
const local = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);

byId("sketch").onchange = ({ target }) => choose({ sketch: target.value, group: "" });
byId("group").onchange = ({ target }) => choose({ group: target.value });
byId("windows").onchange = ({ target: { value } }) =>
  choose(value.startsWith("-") ? { window: "", start: value, end: "" } : { window: value, ...NO_RANGE });

byId("range").ontoggle = () => {
  const given = (text, otherwise) => (/^\d{4}-/.test(text ?? "") && Date.parse(text)) || otherwise;
  byId("from").value = local(given(choice.start, Date.now() - 3_600_000));
  byId("to").value = local(given(choice.end, Date.now()));
};

byId("range-form").onsubmit = (event) => {
  event.preventDefault();
  chooseRange(byId("from").value, byId("to").value);
  byId("range").open = false;
  byId("range-name").focus();
};
