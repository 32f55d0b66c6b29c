// The controls, and the loop that keeps the page current.

import { hasSecret, latest, setSecret } from "./api.js";
import { showAudit } from "./audit.js";
import { choice, choose, onChoice } from "./choice.js";
import { byId, fill, html } from "./dom.js";
import { updateLookup } from "./lookup.js";
import { showFailure, showOverview, showPaused } from "./overview.js";
import { updateTop } from "./top.js";
import { updateTrends } from "./trends.js";

const POLL_MS = 2000;

let scope = null;
let paused = false;
let timer;
let rounds = 0;

const fetchStatus = latest(
  async (status) => {
    lock(false);
    show(status);
    await ask();
  },
  async (error) => {
    showFailure(error);
    if (error.code === "unauthorized") lock(true);
    else if (scope) await ask(); // so that a new question is not left with the old one's answer
  },
);

// The next round waits for this one, so a slow worker is never asked faster than it answers.
async function poll() {
  const round = ++rounds;
  clearTimeout(timer);
  try {
    await fetchStatus("status");
  } finally {
    const watched = !paused && !document.hidden && byId("sign-in").hidden;
    if (watched && round === rounds) timer = setTimeout(poll, POLL_MS);
  }
}

const ask = () => Promise.all([updateTop(scope), updateLookup(scope)]);

function show(status) {
  const names = Object.keys(status.sketches);
  const sketch = status.sketches[names.includes(choice.sketch) ? choice.sketch : names[0]];
  const window = sketch.windows.includes(choice.window) ? choice.window : "";
  showPickers(names, sketch, window);
  showOverview(sketch, status);
  if (paused) showPaused();
  showAudit(sketch);
  updateTrends(sketch, status);
  scope = { sketch: sketch.name, window };
}

function showPickers(names, sketch, window) {
  byId("sketch-picker").hidden = names.length < 2;
  fill(byId("sketch"), ...names.map((name) => html("option", {}, name)));
  byId("sketch").value = sketch.name;
  const option = (value) =>
    html("label", {}, html("input", { type: "radio", name: "window", value }), value ? `Last ${value}` : "All time");
  byId("windows").hidden = !sketch.windows.length;
  fill(byId("windows"), ...["", ...sketch.windows].map(option));
  for (const radio of byId("windows").elements) radio.checked = radio.value === window;
}

function lock(locked) {
  const changed = byId("sign-in").hidden === locked;
  byId("sign-in").hidden = !locked;
  byId("board").hidden = byId("controls").hidden = byId("pause").hidden = locked;
  fill(byId("sign-in-error"), locked && hasSecret() ? "The worker refused that token." : "");
  if (changed) byId(locked ? "secret" : "token").focus();
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  setSecret(byId("secret").value.trim());
  byId("secret").value = "";
  poll();
};

byId("pause").onclick = () => {
  paused = !paused;
  byId("pause").textContent = paused ? "Resume" : "Pause";
  if (!paused) return poll();
  clearTimeout(timer);
  fetchStatus(null);
  showPaused();
};

byId("sketch").onchange = byId("windows").onchange = ({ target }) => choose({ [target.name]: target.value });

// A choice asks the worker at once, and through the status, so that a failure shows as one.
onChoice(poll);
document.addEventListener("visibilitychange", () => paused || document.hidden || poll());
poll();
