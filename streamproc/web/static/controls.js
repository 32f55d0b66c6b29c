// The header's controls for the sketch, the group and the span of time.

import { choose } from "./choice.js";
import { byId, fill, html, visible } from "./dom.js";
import { between, moment, toSeconds, zone } from "./format.js";
import { Panel } from "./panel.js";
import { rangeProblem, reach } from "./scope.js";

const RECENT = ["15m", "1h", "6h", "24h", "7d", "30d", "90d", "365d"];
const MARGIN = 10;
const NO_SPAN = { window: "", start: "", end: "" };

const form = byId("range-form");
let current = null;

export const chooseRange = (start, end) =>
  choose({ window: "", start: new Date(start).toISOString(), end: end ? new Date(end).toISOString() : "" });

export function showControls(scope) {
  const { sketch, status } = (current = scope);
  const names = Object.keys(status.sketches);
  byId("sketch-picker").hidden = names.length < 2;
  fill(byId("sketch"), ...names.map((name) => html("option", {}, name)));
  byId("sketch").value = sketch.name;
  showSpans(scope);
  byId("group-picker").hidden = !sketch.group_by;
  fill(byId("group-name"), sketch.group_by);
  if (sketch.group_by) groups.ask("groups", { sketch: sketch.name });
  else groups.say();
  showGroups(groups.reply);
}

/** A value is a window, or else a start relative to now, such as "-24h". */
function showSpans({ sketch, chosen: { window, start, end } }) {
  const taken = new Set(sketch.windows.map(toSeconds));
  const fits = (span) => toSeconds(span) <= toSeconds(sketch.history) && !taken.has(toSeconds(span));
  const recent = RECENT.filter(fits).slice(-4).map((span) => `-${span}`);
  const values = ["", ...[...sketch.windows, ...recent].sort((a, b) => toSeconds(a) - toSeconds(b))];
  const option = (value) => {
    const text = value ? [html("span", { class: "unseen" }, "Last "), value.replace("-", "")] : ["All time"];
    return html("label", {}, html("input", { type: "radio", name: "span", value }), ...text);
  };
  byId("windows").hidden = byId("range-name").hidden = values.length < 2;
  fill(byId("windows"), ...values.map(option));
  const chosen = end ? null : window || start;
  for (const radio of byId("windows").elements) radio.checked = radio.value === chosen;
  byId("range-name").classList.toggle("chosen", !values.includes(chosen));
}

/** The range's button names the times that the answers cover, once those are known. */
export function nameRange(span) {
  const name = span && (current.chosen.end ? between(span.start, span.end) : `Since ${moment(span.start)}`);
  fill(byId("range-name"), (byId("range-name").matches(".chosen") && name) || "Range");
}

const groups = new Panel("group-picker", showGroups);

function showGroups(reply) {
  const { group } = current.chosen;
  // An order by name stays still under the pointer while the totals change.
  const names = [...new Set([...(reply?.results ?? []).map((result) => result.token), group])].filter(Boolean).sort();
  const options = names.map((name) => html("option", { value: name }, visible(name)));
  fill(byId("group"), html("option", { value: "" }, "All"), ...options);
  byId("group").value = group;
}

/** A time as an <input type="datetime-local"> takes it. */
const local = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);

byId("sketch").onchange = ({ target }) => {
  const sketch = current.status.sketches[target.value];
  const { window, start, end } = current.chosen;
  const fits = window ? sketch.windows.includes(window) : reach(sketch);
  choose({ ...(fits ? { window, start, end } : NO_SPAN), sketch: sketch.name, group: "", token: "", within: "", by: "" });
};
byId("group").onchange = ({ target }) => choose({ group: target.value });
byId("windows").onchange = ({ target: { value } }) =>
  choose({ ...NO_SPAN, [value.startsWith("-") ? "start" : "window"]: value });

form.ontoggle = ({ newState }) => {
  if (newState !== "open") return;
  const { left, bottom } = byId("range-name").getBoundingClientRect();
  form.style.top = `${bottom + MARGIN}px`;
  form.style.left = `clamp(${MARGIN}px, ${left}px, 100% - ${form.offsetWidth + MARGIN}px)`;
};

form.onbeforetoggle = () => {
  const [from, to] = current.parameters && current.asked ? current.asked : [current.now - 3_600_000, current.now];
  [byId("from").value, byId("to").value] = [local(from), to < current.now ? local(to) : ""];
  fill(byId("range-zone"), `Times are in ${zone()}. With no end, the range runs until now.`);
  fill(byId("range-error"));
};

form.onsubmit = (event) => {
  event.preventDefault();
  const [from, to] = ["from", "to"].map((id) => Date.parse(byId(id).value));
  const problem = rangeProblem(current.sketch, from, to || current.now, current.now);
  if (problem) return fill(byId("range-error"), problem);
  form.hidePopover();
  chooseRange(from, to);
};
