// The top tokens, and those whose share of the traffic has surely grown.

import { address, choice, choose } from "./choice.js";
import { byId, fill, html, reveal, sentence, tokenText } from "./dom.js";
import { figure, interval, rough, span, toSeconds } from "./format.js";
import { Panel } from "./panel.js";
import { LISTINGS, below, isPrefix, trail } from "./prefixes.js";
import { reach } from "./scope.js";
import { TokenTable } from "./table.js";

const RISERS = 10;
const RECENT_SECONDS = 3600;

let sketch = null;

/** Choosing a row looks its token up, and goes down into it if it is a prefix. */
function open(token) {
  const isInner = isPrefix(sketch, token);
  choose({ token, ...(isInner ? { within: token } : {}) });
  if (isInner) byId("top-title").focus(); // the row is gone
  else reveal(byId("lookup-card"));
}

/** Fills a select with [value, name] pairs, and returns the value that the choice `name` picks. */
function offer(id, name, options) {
  fill(byId(id), ...options.map(([value, text]) => html("option", { value }, text)));
  byId(id).onchange = ({ target }) => choose({ [name]: target.value });
  return (byId(id).value = (options.find(([value]) => value === choice[name]) ?? options[0])[0]);
}

export function askLists(scope) {
  sketch = scope.sketch;
  const listing = showListing();
  const k = offer("k", "top", ["15", "100", "1000"].map((size) => [size, size]));
  if (scope.parameters) top.ask("top", { ...scope.parameters, ...listing, k });
  else top.say();
  rising.element.hidden = !reach(sketch);
  if (!scope.parameters || !reach(sketch)) return rising.say();
  // All time cannot rise, so the page then asks about the recent past.
  const recent = scope.asked ? {} : { start: `-${Math.min(RECENT_SECONDS, reach(sketch) / 4)}s` };
  const longer = sketch.windows.filter((window) => scope.chosen.window && toSeconds(window) > toSeconds(scope.chosen.window));
  const against = offer("against", "against", [["all", "all time"], ...longer.map((window) => [window, `last ${window}`])]);
  rising.ask("top", { ...scope.parameters, ...recent, ...listing, against, k: RISERS });
}

/** Shows what the lists are made of, and returns that as a request's parameters. */
function showListing() {
  const within = isPrefix(sketch, choice.within) ? choice.within : "";
  const prefix = offer("by", "by", LISTINGS[sketch.tokenizer] ?? [["", ""]]);
  byId("by").hidden = !LISTINGS[sketch.tokenizer] || Boolean(within);
  const link = (name, token) => html("a", { href: address({ ...choice, within: token, token }) }, name);
  const steps = within ? trail(sketch, within).flatMap((step) => [" › ", link(tokenText(step), step)]) : [];
  fill(byId("trail"), ...(within ? [link("All", ""), ...steps] : []));
  return within ? { within, prefix: below(sketch, within) } : { prefix };
}

const topTable = new TokenTable("top", open);
const top = new Panel("top", (reply) => {
  fill(byId("span"), span(reply));
  fill(byId("top-unit"), reply.weighted ? "Weight" : "Estimate");
  const item = (result) => ({
    ...result,
    value: result.estimate,
    count: figure(result.estimate),
    range: result.lower === result.upper ? "± 0" : interval(result),
  });
  const empty = reply.results.length ? "" : reply.span || reply.window ? "No tokens in this span." : "No tokens yet.";
  topTable.show(reply.results.map(item), `${empty} ${sentence(reply.warning)}`.trim());
});

const risingTable = new TokenTable("rising", open);
const rising = new Panel("rising", (reply) => {
  fill(byId("rising-span"), span(reply));
  // Bars are logarithmic, since a new token's ratio has almost no upper bound.
  const item = ({ token, ratio, ratio_lower, ratio_upper }) => ({
    token,
    value: Math.log(ratio),
    lower: Math.log(ratio_lower),
    upper: Math.log(ratio_upper),
    count: `${rough(ratio)}×`,
    range: `${rough(ratio_lower)} – ${rough(ratio_upper)}`,
  });
  const risen = reply.results.filter((result) => result.ratio_lower > 1);
  const calm = !risen.length && reply.total && reply.against_total ? "In this span, nothing has risen by more than chance explains." : "";
  risingTable.show(risen.map(item), `${calm} ${sentence(reply.warning)}`.trim());
});
