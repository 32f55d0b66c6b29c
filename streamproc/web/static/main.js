// Signing in, pausing, and the loop that keeps the page current.

import { showAlerts } from "./alerts.js";
import { get, hasSecret, setSecret } from "./api.js";
import { showAudit } from "./audit.js";
import { onChoice } from "./choice.js";
import { showControls } from "./controls.js";
import { byId, fill } from "./dom.js";
import { askLists } from "./lists.js";
import { askLookup } from "./lookup.js";
import { refreshPanels } from "./panel.js";
import { scopeOf } from "./scope.js";
import { showService } from "./service.js";
import { showState } from "./state.js";
import { askTotals } from "./totals.js";
import { askTrends } from "./trends.js";

const POLL_MS = 2000;

// `status` is the last one that the worker gave, at `contact`. `failure` is why there is no newer.
const page = { status: null, contact: null, failure: null, paused: false };
let timer;
let rounds = 0;

// The next round waits for this one, so a slow worker is never asked faster than it answers.
async function poll() {
  const round = ++rounds;
  clearTimeout(timer);
  const outcome = await get("status").catch((error) => error);
  if (round !== rounds) return;
  page.failure = outcome instanceof Error ? outcome : null;
  if (!page.failure) Object.assign(page, { status: outcome, contact: Date.now() });
  const isLocked = page.failure?.code === "unauthorized";
  if (!page.paused && !document.hidden && !isLocked) timer = setTimeout(poll, POLL_MS);
  if (isLocked || !page.failure) lock(isLocked);
  show();
  if (!isLocked) refreshPanels();
}

/** Every part of the page follows from `page` and the choice. */
function show() {
  const scope = page.status && scopeOf(page.status);
  const isWatching = showState(page, scope);
  if (!scope) return;
  showAlerts(page.status, isWatching);
  for (const part of [showControls, askTotals, askLookup, askLists, showService, askTrends, showAudit]) part(scope);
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
  page.paused = !page.paused;
  byId("pause").textContent = page.paused ? "Resume" : "Pause";
  if (!page.paused) return poll();
  clearTimeout(timer);
  rounds++;
  show();
};

onChoice(() => {
  show();
  poll();
});
document.addEventListener("visibilitychange", () => page.paused || document.hidden || poll());
poll();
