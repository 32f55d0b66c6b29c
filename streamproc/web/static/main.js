// Signing in, pausing, and the loop that keeps the page current.

import { showAlerts } from "./alerts.js";
import { hasSecret, latest, setSecret } from "./api.js";
import { showAudit } from "./audit.js";
import { choice, onChoice } from "./choice.js";
import { byId, fill } from "./dom.js";
import { updateLookup } from "./lookup.js";
import { showFailure, showOverview, showPaused } from "./overview.js";
import { updateRising } from "./rising.js";
import { scopeOf, showScope } from "./scope.js";
import { updateTop } from "./top.js";
import { updateTrends } from "./trends.js";

const POLL_MS = 2000;

let sketch = null;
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

function ask() {
  // The slower panels keep their own pace, and hold up no round.
  updateRising(sketch, scope);
  return Promise.all([updateTop(scope), updateLookup(sketch, scope)]);
}

function show(status) {
  const names = Object.keys(status.sketches);
  sketch = status.sketches[names.includes(choice.sketch) ? choice.sketch : names[0]];
  scope = scopeOf(sketch);
  showScope(names, sketch, scope);
  showOverview(sketch, status);
  if (paused) showPaused();
  showAlerts(status);
  showAudit(sketch);
  updateTrends(sketch, status);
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

// A choice asks the worker at once, and through the status, so that a failure shows as one.
onChoice(poll);
document.addEventListener("visibilitychange", () => paused || document.hidden || poll());
poll();
