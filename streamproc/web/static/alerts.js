// The alerts that the settings declare, with those that are firing.

import { byId, fill, html, visible } from "./dom.js";
import { moment, plural } from "./format.js";

const SHOWN = 5;

export function showAlerts({ alerts = [] }) {
  const firing = alerts.reduce((sum, alert) => sum + alert.firing.length, 0);
  byId("alerts").hidden = !alerts.length;
  byId("alerts").classList.toggle("firing", firing > 0);
  fill(byId("alerts-count"), firing ? `${firing} firing` : "none firing");
  fill(byId("alerts-list"), ...alerts.flatMap(items));
}

function items({ name, sketch, window, condition, firing, checked, problem }) {
  const item = (...text) => html("li", {}, html("strong", {}, name), " ", ...text);
  const lines = firing.slice(0, SHOWN).map(({ token, group, since, message }) => {
    const place = new URLSearchParams({ sketch, window, ...(group ? { group } : {}), token });
    const text = token === null ? visible(message) : html("a", { href: `#${place}` }, visible(message));
    return item(text, " ", html("span", { class: "muted" }, `since ${moment(since)}`));
  });
  if (firing.length > SHOWN) lines.push(item(`and ${plural(firing.length - SHOWN, "other")}, at api/alerts`));
  if (problem) lines.push(item(html("span", { class: "error" }, visible(problem))));
  const quiet = checked ? `nothing is ${condition}` : "not checked yet";
  return lines.length ? lines : [item(html("span", { class: "muted" }, quiet))];
}
