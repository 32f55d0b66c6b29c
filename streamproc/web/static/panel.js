// A part of the page that shows the answer to one question, and cannot show another's.

import { get } from "./api.js";
import { byId, fill, sentence } from "./dom.js";
import { moment } from "./format.js";

const TIMEOUT_MS = 30_000;
// A panel waits ten times as long as its last request took, so a costly question is asked seldom.
const [REST, LONGEST_REST_MS] = [10, 15_000];

const panels = [];

export const refreshPanels = () => panels.forEach((panel) => panel.refresh());

export class Panel {
  /** The answer to the current question, or null. */
  reply = null;
  #question = null;

  /** `show(reply)` writes only into the panel's elements with `data-answer`, which a new question
   * empties. The element `${id}-state` says why there is no answer, or why it is old. */
  constructor(id, show) {
    [this.element, this.state, this.show] = [byId(id), byId(`${id}-state`), show];
    panels.push(this);
  }

  ask(route, parameters) {
    if (!this.#change({ route, parameters })) return;
    this.#mark("waiting", "Loading…");
    this.refresh();
  }

  /** The panel asks nothing, and shows the text. */
  say(text = "") {
    if (this.#change({ text })) this.#mark("idle", text);
  }

  async refresh() {
    const question = this.#question;
    const began = performance.now();
    if (!question?.route || began < question.due) return;
    question.due = Infinity;
    const signal = AbortSignal.any([question.control.signal, AbortSignal.timeout(TIMEOUT_MS)]);
    const outcome = await get(question.route, question.parameters, signal).catch((error) => error);
    if (question !== this.#question) return;
    if (outcome instanceof Error || outcome.as_of === null) {
      question.due = 0;
      const age = this.reply ? ` This is from ${moment(question.answeredAt)}.` : "";
      return this.#mark(this.reply ? "old" : "failed", `${sentence(outcome.message ?? "The worker has not loaded the counts yet.")}${age}`);
    }
    question.due = performance.now() + Math.min(REST * (performance.now() - began), LONGEST_REST_MS);
    question.answeredAt = Date.now();
    this.#mark("current", "");
    this.show((this.reply = outcome));
  }

  /** Returns whether the question is a new one. */
  #change(question) {
    const key = JSON.stringify(question);
    if (key === this.#question?.key) return false;
    this.#question?.control.abort();
    this.#question = { ...question, key, control: new AbortController(), due: 0 };
    this.reply = null;
    for (const element of this.element.querySelectorAll("[data-answer]")) element.replaceChildren();
    return true;
  }

  #mark(state, text) {
    this.element.dataset.state = state;
    this.element.setAttribute("aria-busy", state === "waiting");
    fill(this.state, text);
  }
}
