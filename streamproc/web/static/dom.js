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

/** Replace the children only if they differ, which spares selections and screen readers. */
export function fill(parent, ...children) {
  const fresh = parent.cloneNode();
  fresh.append(...children.filter(Boolean));
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

// Controls, and the characters that hide or reorder text. Joiners stay: scripts need them.
const INVISIBLE = /[\p{Cc}\u061c\u200b\u200e\u200f\u2028-\u202e\u2060\u2066-\u2069\ufeff]/gu;

export function visible(token) {
  return token.replace(INVISIBLE, (character) => {
    const code = character.codePointAt(0).toString(16);
    return code.length > 2 ? `\\u${code.padStart(4, "0")}` : `\\x${code.padStart(2, "0")}`;
  });
}

/** A reply's warning as whole sentences; empty if it has none. */
export const caveat = ({ warning }) =>
  warning ? `${visible(warning).replace(/^[a-z]+(?= )/, capital).replace(/\.$/, "")}.` : "";

// An estimator's name keeps its case.
const capital = (word) =>
  /^(nggp|nigp|dp|cms|cmm)$/.test(word) ? word : word[0].toUpperCase() + word.slice(1);

export const tokenText = (token) => html("bdi", { title: visible(token) }, visible(token));
