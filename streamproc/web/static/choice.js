// What the reader has chosen. It lives after the # of the address, so a link or a reload keeps it.

const read = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const listeners = [];

export let choice = read();

export const onChoice = (listener) => listeners.push(listener);

function announce() {
  choice = read();
  for (const listener of listeners) listener();
}

export function choose(changes) {
  const given = Object.entries({ ...choice, ...changes }).filter(([, value]) => value);
  history.replaceState(null, "", `#${new URLSearchParams(given)}`);
  announce();
}

addEventListener("hashchange", announce);
