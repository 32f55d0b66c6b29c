// The lookup box: one token's estimate in words, its history, and its posterior.

import { latest } from "./api.js";
import { choice, choose, onChoice } from "./choice.js";
import { byId, caveat, fill, html, tokenText, visible } from "./dom.js";
import { count, figure, interval, rate, span } from "./format.js";
import { updateHistory } from "./history.js";
import { Plot } from "./plot.js";
import { posteriorShapes } from "./posterior.js";

const NOTES = {
  nggp: "Each bar is the chance that the true count lies there. It is never above count-min.",
  nigp: "",
  dp: "The Dirichlet prior expects a light tail.",
  cmm: "Count-mean-min has bounds, but no posterior.",
  cms: "Count-min has bounds, but no posterior.",
};

const plot = new Plot(byId("posterior"));
let spoken = null;
let asked = null;

const fetchAnswer = latest(show, (error) => {
  // A passing outage leaves the last answer up, unless that is another token's.
  if (error.code !== "disconnected" || spoken === null) showMessage(error.message);
});

export function updateLookup(sketch, scope) {
  asked = [sketch, scope];
  const options = { estimator: byId("estimator").value, population: byId("population").value, distribution: true };
  // Until the reader picks a token, the first of the top ones shows what the box does.
  const [route, wanted] = choice.token ? ["query", { token: choice.token }] : ["top", { k: 1 }];
  return fetchAnswer(route, { ...scope, ...options, ...wanted });
}

function show(reply) {
  const [result] = reply.results;
  if (!result) return showMessage("Type a token to see how often it was seen.");
  if (result.error) return showMessage(result.error.message);
  const isSure = result.lower === result.upper;
  const bounds = isSure ? "at least 95% sure" : `95% interval ${interval(result)}`;
  const among = reply.weighted ? `of a total weight of ${figure(reply.total)}` : `among ${figure(reply.total)} tokens`;
  const details = `${bounds}, ${among}${result.rate ? `; ${rate(result.rate)}` : ""}`;
  fill(
    byId("answer"),
    tokenText(result.token),
    html("strong", {}, count(result.estimate)),
    html("span", { class: "muted" }, details),
  );
  fill(byId("lookup-span"), span(reply));
  const hasPosterior = result.mean !== null;
  const note = result.count_min ? (isSure && hasPosterior ? "" : NOTES[reply.estimator]) : "Never seen: a count-min of 0 is certain.";
  fill(byId("lookup-note"), note);
  fill(byId("lookup-warning"), choice.token ? caveat(reply) : "");
  updateHistory(...asked, result.token, reply.span);
  byId("posterior").hidden = isSure; // one bar says nothing that the number does not
  const words = `${visible(result.token)}: ${count(result.estimate)}, ${details}; count-min ${figure(result.count_min)}`;
  plot.draw(words, (width, height) => posteriorShapes(result, width, height));
  speak(words);
}

function showMessage(text) {
  for (const id of ["answer", "lookup-note", "lookup-warning", "lookup-span"]) fill(byId(id));
  updateHistory(...asked, null);
  byId("posterior").hidden = false;
  plot.say(visible(text));
  speak(text);
}

/** A screen reader hears the answer to each question once, and not every refresh. */
function speak(words) {
  if (spoken === null) fill(byId("spoken"), (spoken = words));
}

let shownToken;

function showChoice() {
  fetchAnswer(null); // what is on its way answers the last question
  spoken = null;
  // Half-typed text survives a change of any other choice.
  if (choice.token !== shownToken) byId("token").value = (shownToken = choice.token) ?? "";
  for (const select of [byId("estimator"), byId("population")]) {
    select.value = choice[select.id];
    select.selectedIndex = Math.max(select.selectedIndex, 0);
  }
}

byId("lookup-form").onsubmit = (event) => {
  event.preventDefault();
  choose({ token: byId("token").value });
};
byId("estimator").onchange = byId("population").onchange = ({ target }) => choose({ [target.id]: target.value });
onChoice(showChoice);
showChoice();
