// Going down into subnets and paths: which tokens are prefixes, and what lies one level below.

const SUBNET_LEVELS = { 4: [8, 16, 24], 6: [32, 48, 64] };

/** By tokenizer, the ways to list a sketch's counts, as a request's `prefix` and its name. */
export const LISTINGS = {
  address: [["", "addresses"], ["24,48", "subnets /24, /48"], ["16,32", "subnets /16, /32"], ["8,16", "subnets /8, /16"], ["auto", "heavy subnets"]],
  path: [["", "whole paths"], ["1", "first segment"], ["2", "two segments"], ["auto", "heavy prefixes"]],
};

export const isPrefix = ({ tokenizer }, token) =>
  Boolean(token) && (tokenizer === "address" ? token.includes("/") : tokenizer === "path" && token.endsWith("/*"));

/** The request's `prefix` for the level below a prefix; empty for single values. */
export function below({ tokenizer }, prefix) {
  if (tokenizer === "path") return `${prefix.split("/").length - 1}`;
  const next = SUBNET_LEVELS[prefix.includes(":") ? 6 : 4].find((bits) => bits > Number(prefix.split("/")[1]));
  return next ? `${next}` : "";
}

/** The prefixes that hold this one, widest first, and then the prefix itself. */
export function trail({ tokenizer }, prefix) {
  if (tokenizer === "path") {
    const segments = prefix.split("/").slice(1, -1);
    return segments.map((_, index) => `/${segments.slice(0, index + 1).join("/")}/*`);
  }
  const [address, length] = prefix.split("/");
  const wider = address.includes(":") ? [] : SUBNET_LEVELS[4].filter((bits) => bits < Number(length));
  const subnet = (bits) => `${address.split(".").map((octet, index) => (8 * index < bits ? octet : 0)).join(".")}/${bits}`;
  return [...wider.map(subnet), prefix];
}
