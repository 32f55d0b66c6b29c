// The lookup box: one token's estimate in words, its count over time, and its posterior.

import { marksOf } from "./alerts.js";
import { Chart, pointsOf } from "./chart.js";
import { address, choice, choose, onChoice } from "./choice.js";
import { byId, fill, html, sentence, tokenText, visible } from "./dom.js";
import { count, figure, interval, rate, span, unit } from "./format.js";
import { Panel } from "./panel.js";
import { Plot } from "./plot.js";
import { posteriorShapes } from "./posterior.js";
import { reach, stepped } from "./scope.js";

const NOTES = {
  nggp: "Each bar is the chance that the true count lies there. It is never above count-min.",
  nigp: "",
  dp: "The Dirichlet prior expects a light tail.",
  cmm: "Count-mean-min has bounds, but no posterior.",
  cms: "Count-min has bounds, but no posterior.",
};

const plot = new Plot(byId("posterior"));
const chart = new Chart("series", { zooms: true });
let current = null;

export function askLookup(scope) {
  current = scope;
  // Until the reader picks a token, the first of the top ones shows what the box does.
  const [route, wanted] = choice.token ? ["query", { token: choice.token }] : ["top", { k: 1 }];
  if (scope.parameters) lookup.ask(route, { ...scope.parameters, ...options(), ...wanted, distribution: true });
  else lookup.say();
  askSeries();
}

const options = () => ({ estimator: byId("estimator").value, population: byId("population").value });

function askSeries() {
  const [result] = lookup.reply?.results ?? [];
  const token = result?.error ? null : (choice.token ?? result?.token);
  if (!token || !current.parameters) series.say();
  else if (reach(current.sketch)) series.ask("query", { ...stepped(current), ...options(), token });
  else series.say('To chart a token over time, give the sketch a history, such as history = "7d".');
  series.element.classList.toggle("brief", !reach(current.sketch));
}

const lookup = new Panel("lookup", (reply) => {
  const [result] = reply.results;
  askSeries();
  fill(byId("lookup-span"), span(reply));
  fill(byId("lookup-warning"), choice.token && sentence(reply.warning));
  if (!result || result.error) {
    const text = result ? sentence(result.error.message) : "Type a token to see how often it was seen.";
    for (const id of ["posterior", "lookup-note"]) fill(byId(id));
    fill(byId("answer"), html("p", { class: result ? "error" : "muted" }, text));
    return speak(text);
  }
  const isSure = result.lower === result.upper;
  const among = reply.weighted ? `of a total weight of ${figure(reply.total)}` : `among ${figure(reply.total)} tokens`;
  const bounds = isSure ? "at least 95% sure" : `95% interval ${interval(result)}`;
  const details = result.count_min ? `${bounds}, ${among}${result.rate ? `; ${rate(result.rate)}` : ""}` : `${absence(reply)}, ${among}`;
  const advice = result.count_min ? [] : otherQuestions(result.token, reply);
  fill(byId("answer"), tokenText(result.token), html("strong", {}, count(result.estimate)), html("span", { class: "muted" }, details), ...advice);
  fill(byId("lookup-note"), !result.count_min || (isSure && result.mean !== null) ? "" : NOTES[reply.estimator]);
  const words = `${visible(result.token)}: ${count(result.estimate)}, ${details}; count-min ${figure(result.count_min)}`;
  if (isSure) fill(byId("posterior")); // one bar says nothing that the number does not
  else plot.draw(words, (width, height) => posteriorShapes(result, width, height));
  speak(words);
});

function absence({ span, group, warning }) {
  const where = [span && "in this span", group && `for ${visible(group)}`].filter(Boolean).join(" ");
  return where || warning ? `not seen ${where || "in what was counted"}` : "never seen";
}

/** Links to what the reader may have meant, for a token that has no count. */
function otherQuestions(token, { span, group }) {
  const link = (text, changes) => html("a", { href: address({ ...choice, ...changes }) }, text);
  const trimmed = token.replace(/^[\s\p{C}]+|[\s\p{C}]+$/gu, "");
  if (trimmed && trimmed !== token) return [link("Look it up without the space around it", { token: trimmed })];
  return span || group ? [link("Look in all the counts", { window: "", start: "", end: "", group: "" })] : [];
}

/** A screen reader hears the answer to each question once, and not every refresh. */
function speak(words) {
  if (!byId("spoken").hasChildNodes()) fill(byId("spoken"), words);
}

const series = new Panel("history", (reply) => {
  const [result] = reply.results;
  const points = pointsOf(result.series ?? []);
  // The last point is still filling. Older ones may be longer than the rest, and show their mean.
  const lengths = points.map(({ from, to }) => to - from);
  const step = Math.min(...(lengths.length > 1 ? lengths.slice(0, -1) : lengths)) || 1;
  points.forEach((point, index) => (point.factor = Math.min(1, step / (lengths[index] || 1))));
  const per = `per ${unit(step / 1000)}`;
  const read = (point) => {
    const whole = `${figure(point.estimate)}${point.lower < point.upper ? ` (${interval(point)})` : ""}`;
    return point.factor < 1 ? `${count(point.estimate * point.factor)} ${per}, of ${whole} in all` : whole;
  };
  fill(byId("series-title"), points.length && `${reply.weighted ? "Weight" : "Count"} ${per}`);
  fill(byId("series-warning"), reply.warning !== lookup.reply?.warning && sentence(reply.warning));
  const marks = marksOf(current, (token) => token === result.token);
  chart.show(visible(result.token), points, { marks, read, isFilling: lengths.at(-1) < step });
});

let shownToken;

function showChoice() {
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
