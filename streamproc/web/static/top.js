// The top tokens, each with its interval.

import { latest } from "./api.js";
import { choice, choose, onChoice } from "./choice.js";
import { byId, fill, html, tokenText } from "./dom.js";
import { figure, interval, plural, span } from "./format.js";

const body = byId("top-rows");
const rows = new Map(); // by token: a row is kept while its token stays, so focus and bars stay too

const fetchTop = latest(
  (reply) => {
    fill(byId("span"), span(reply));
    show(reply.results, note(reply));
  },
  (error) => error.code === "disconnected" || show([], error.message),
);

function note({ results, window, top_floor }) {
  if (!results.length) return window ? "No tokens in this window." : "No tokens yet.";
  const complete = top_floor < results.at(-1).estimate;
  return complete ? "" : `A token seen up to ${plural(top_floor, "time")} may be missing from this list.`;
}

export function updateTop(scope) {
  const offered = [...byId("k").options].map((option) => option.value);
  byId("k").value = offered.includes(choice.top) ? choice.top : offered[0];
  return fetchTop("top", { ...scope, k: byId("k").value });
}

function show(results, text) {
  const focused = body.contains(document.activeElement) ? document.activeElement : null;
  const most = Math.max(1, ...results.map((result) => result.upper));
  const tokens = new Set(results.map((result) => result.token));
  for (const [token, row] of rows) {
    if (!tokens.has(token) && rows.delete(token)) row.remove();
  }
  results.forEach((result, index) => {
    if (!rows.has(result.token)) rows.set(result.token, newRow(result.token));
    const row = rows.get(result.token);
    if (body.children[index] !== row) body.insertBefore(row, body.children[index] ?? null);
    fillRow(row, result, index + 1, most);
  });
  byId("top-table").hidden = !results.length;
  byId("top-note").className = results.length ? "note" : "placeholder";
  fill(byId("top-note"), text);
  mark(focused?.isConnected ? focused : null);
  // Moving a row drops its focus.
  if (focused) (body.querySelector("[tabindex='0']") ?? byId("k")).focus({ preventScroll: true });
}

function newRow(token) {
  const bar = html("div", { class: "track" }, html("div", { class: "length" }), html("div", { class: "spread" }));
  const cells = { rank: "", name: html("button", { type: "button" }, tokenText(token)), bar, count: "", range: "" };
  const row = html("tr", {}, ...Object.entries(cells).map(([kind, content]) => html("td", { class: kind }, content)));
  row.onclick = () => choose({ token });
  return row;
}

function fillRow(row, result, rank, most) {
  const part = (kind) => row.querySelector(`.${kind}`);
  const share = (count) => `${(100 * count) / most}%`;
  fill(part("rank"), `${rank}`);
  fill(part("count"), figure(result.estimate));
  fill(part("range"), interval(result));
  part("length").style.width = share(result.estimate);
  Object.assign(part("spread").style, { left: share(result.lower), width: share(result.upper - result.lower) });
}

/** The list is one tab stop, at `stop` or else the chosen token; the arrow keys move within it. */
function mark(stop = null) {
  stop ??= (rows.get(choice.token) ?? body).querySelector("button");
  for (const [token, row] of rows) {
    const button = row.querySelector("button");
    button.tabIndex = button === stop ? 0 : -1;
    button.setAttribute("aria-current", token === choice.token);
  }
}

body.onkeydown = (event) => {
  const buttons = [...body.querySelectorAll("button")];
  const at = buttons.indexOf(event.target);
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: buttons.length - 1 }[event.key];
  if (to === undefined) return;
  event.preventDefault();
  buttons[to]?.focus();
};
body.addEventListener("focusin", (event) => mark(event.target));
byId("k").onchange = () => choose({ top: byId("k").value });
onChoice(() => mark());
