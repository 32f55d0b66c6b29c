// The tokens whose share of the traffic has surely grown.

import { patient } from "./api.js";
import { choice, choose } from "./choice.js";
import { byId, caveat, fill, html } from "./dom.js";
import { rough, span, toSeconds } from "./format.js";
import { TokenList } from "./list.js";
import { reach } from "./scope.js";

const SHOWN = 10;

const list = new TokenList("rising", byId("against"));

const fetchRising = patient(
  (reply) => {
    fill(byId("rising-span"), span(reply));
    const risen = reply.results.filter((result) => result.ratio_lower > 1);
    const isCalm = !risen.length && reply.total && reply.against_total;
    const calm = isCalm ? "Nothing has risen by more than chance explains." : "";
    list.show(risen.map(item), `${calm} ${caveat(reply)}`.trim());
  },
  (error) => error.code === "disconnected" || list.show([], error.message),
);

// Bars are logarithmic: a new token's ratio has almost no upper bound.
const item = ({ token, ratio, ratio_lower, ratio_upper }) => ({
  token,
  value: Math.log(ratio),
  lower: Math.log(ratio_lower),
  upper: Math.log(ratio_upper),
  count: `${rough(ratio)}×`,
  range: `${rough(ratio_lower)} – ${rough(ratio_upper)}`,
});

export function updateRising(sketch, scope) {
  byId("rising").hidden = !reach(sketch);
  if (!reach(sketch)) return fetchRising(null);
  // All time cannot rise, so the page then asks about the recent past.
  const [shortest] = [...sketch.windows].sort((a, b) => toSeconds(a) - toSeconds(b));
  const recent = shortest ? { window: shortest } : { start: `-${Math.min(3600, reach(sketch) / 4)}s` };
  const asked = scope.window || scope.start ? scope : { ...scope, ...recent };
  const longer = sketch.windows.filter((window) => asked.window && toSeconds(window) > toSeconds(asked.window));
  const option = (value) => html("option", { value }, value === "all" ? "all time" : `last ${value}`);
  fill(byId("against"), ...["all", ...longer].map(option));
  byId("against").value = longer.includes(choice.against) ? choice.against : "all";
  return fetchRising("top", { ...asked, against: byId("against").value, k: SHOWN });
}

byId("against").onchange = ({ target }) => choose({ against: target.value });
