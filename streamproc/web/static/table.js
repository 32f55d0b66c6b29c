// A table of tokens, each with a figure and its interval.

import { choice, onChoice } from "./choice.js";
import { byId, fill, html, tokenText, visible } from "./dom.js";
import { shorten } from "./shorten.js";

const LETTER_PIXELS = 8;
const LINES = 2;

export class TokenTable {
  #rows = new Map(); // by token: a row is kept while its token stays, so focus and bars stay too

  /** Fills the elements `${name}-rows` and `-note`. `open(token)` is called when a row is chosen. */
  constructor(name, open) {
    [this.body, this.table, this.note] = ["rows", "table", "note"].map((part) => byId(`${name}-${part}`));
    this.open = open;
    this.fallback = byId(`${name}-title`);
    this.body.onkeydown = (event) => this.#move(event);
    this.body.addEventListener("focusin", (event) => this.#mark(event.target));
    onChoice(() => this.#mark());
    new ResizeObserver(() => this.#name()).observe(this.table.parentElement);
  }

  /** Each item has a `token`, a `value` between `lower` and `upper`, and the texts `count` and `range`. */
  show(items, text) {
    const focused = this.body.contains(document.activeElement) ? document.activeElement : null;
    const most = Math.max(1, ...items.map((item) => item.upper));
    const tokens = new Set(items.map((item) => item.token));
    for (const [token, row] of this.#rows) {
      if (!tokens.has(token) && this.#rows.delete(token)) row.remove();
    }
    items.forEach((item, index) => {
      if (!this.#rows.has(item.token)) this.#rows.set(item.token, newRow(item.token, this.open));
      const row = this.#rows.get(item.token);
      if (this.body.children[index] !== row) this.body.insertBefore(row, this.body.children[index] ?? null);
      fillRow(row, item, index + 1, most);
    });
    this.note.className = items.length ? "caveat" : "placeholder";
    fill(this.note, text);
    this.#name();
    this.#mark(focused?.isConnected ? focused : null);
    // Moving a row drops its focus.
    if (focused) (this.body.querySelector("[tabindex='0']") ?? this.fallback).focus({ preventScroll: true });
  }

  #name() {
    const width = this.body.querySelector("button")?.clientWidth ?? 0;
    const room = LINES * Math.max(12, Math.floor(width / LETTER_PIXELS));
    const texts = shorten([...this.#rows.keys()].map(visible), room);
    for (const [token, row] of this.#rows) fill(row.querySelector("bdi"), texts.get(visible(token)));
  }

  /** The list is one tab stop, at `stop` or else the chosen token; the arrow keys move within it. */
  #mark(stop = null) {
    stop ??= (this.#rows.get(choice.token) ?? this.body).querySelector("button");
    for (const [token, row] of this.#rows) {
      const button = row.querySelector("button");
      button.tabIndex = button === stop ? 0 : -1;
      button.setAttribute("aria-current", token === choice.token);
    }
  }

  #move(event) {
    const buttons = [...this.body.querySelectorAll("button")];
    const at = buttons.indexOf(event.target);
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: buttons.length - 1 }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    buttons[to]?.focus();
  }
}

function newRow(token, open) {
  const bar = html("div", { class: "track" }, html("div", { class: "length" }), html("div", { class: "spread" }));
  const row = html(
    "tr",
    {},
    html("td", { class: "rank" }),
    html("td", { class: "name" }, html("button", { type: "button" }, tokenText(token)), bar),
    html("td", { class: "count" }),
    html("td", { class: "range" }),
  );
  row.onclick = () => open(token);
  return row;
}

function fillRow(row, item, rank, most) {
  const part = (kind) => row.querySelector(`.${kind}`);
  const share = (value) => `${(100 * value) / most}%`;
  fill(part("rank"), `${rank}`);
  fill(part("count"), item.count);
  fill(part("range"), item.range);
  part("length").style.width = share(item.value);
  Object.assign(part("spread").style, { left: share(item.lower), width: share(item.upper - item.lower) });
}
