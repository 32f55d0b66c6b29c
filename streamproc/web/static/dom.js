// Building elements. Strings become text nodes, never markup: tokens come from anyone.

export const byId = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const placeholder = (text) => html("p", { class: "placeholder" }, text);

/** Changes only the nodes that differ, which spares focus, selections and screen readers. */
export function fill(parent, ...children) {
  const fresh = [...build(parent.cloneNode(), {}, children.filter(Boolean)).childNodes];
  while (parent.childNodes.length > fresh.length) parent.lastChild.remove();
  fresh.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!old.cloneNode().isEqualNode(node.cloneNode())) old.replaceWith(node);
    else if (node.nodeType === Node.ELEMENT_NODE) fill(old, ...node.childNodes);
  });
}

/** Scrolls to an element unless its upper part is on the screen. */
export function reveal(element) {
  const { top } = element.getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) element.scrollIntoView();
}

// These are controls, odd spaces, and characters that hide or reorder text. Scripts need joiners.
const INVISIBLE = /(?! )[\p{Cc}\p{Z}\u00ad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]/gu;

export function visible(text) {
  const escaped = text.replace(INVISIBLE, (character) => {
    const code = character.codePointAt(0).toString(16);
    return code.length > 2 ? `\\u${code.padStart(4, "0")}` : `\\x${code.padStart(2, "0")}`;
  });
  return escaped.replace(/^ +| +$/g, (spaces) => "␣".repeat(spaces.length));
}

/** A worker's message as whole sentences; empty if there is none. */
export const sentence = (text) => (text ? `${visible(text).replace(/^[a-z]+(?= )/, capital).replace(/\.$/, "")}.` : "");

// An estimator's name keeps its case.
const capital = (word) =>
  /^(nggp|nigp|dp|cms|cmm)$/.test(word) ? word : word[0].toUpperCase() + word.slice(1);

export const tokenText = (token) => html("bdi", { title: visible(token) }, visible(token));

/** One entry of a list of figures. */
export const tile = (name, value, note = "", id = "") =>
  html("div", {}, html("dt", {}, name), html("dd", id ? { id } : {}, value), html("dd", {}, note));
