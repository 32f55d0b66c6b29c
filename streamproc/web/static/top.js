// The top tokens, each with its interval.

import { latest } from "./api.js";
import { choice, choose } from "./choice.js";
import { byId, caveat, fill } from "./dom.js";
import { figure, interval, span } from "./format.js";
import { TokenList } from "./list.js";

const list = new TokenList("top", byId("k"));

const fetchTop = latest(
  (reply) => {
    fill(byId("span"), span(reply));
    fill(byId("top-unit"), reply.weighted ? "Weight" : "Estimate");
    list.show(reply.results.map(item), note(reply));
  },
  (error) => error.code === "disconnected" || list.show([], error.message),
);

const item = (result) => ({
  ...result,
  value: result.estimate,
  count: figure(result.estimate),
  range: result.lower === result.upper ? "± 0" : interval(result),
});

function note({ results, span, window, warning }) {
  const empty = results.length ? "" : span || window ? "No tokens in this window." : "No tokens yet.";
  return `${empty} ${caveat({ warning })}`.trim();
}

export function updateTop(scope) {
  const offered = [...byId("k").options].map((option) => option.value);
  byId("k").value = offered.includes(choice.top) ? choice.top : offered[0];
  return fetchTop("top", { ...scope, k: byId("k").value });
}

byId("k").onchange = () => choose({ top: byId("k").value });
