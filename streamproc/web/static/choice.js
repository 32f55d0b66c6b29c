// What the reader has chosen. It lives after the # of the address, so a link or a reload keeps it,
// and Back undoes it.

const read = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const listeners = [];

export let choice = read();

export const onChoice = (listener) => listeners.push(listener);

function announce() {
  choice = read();
  for (const listener of listeners) listener();
}

/** The address that has these choices, of which empty ones are left out. */
export const address = (choices) => `#${new URLSearchParams(Object.entries(choices).filter(([, value]) => value))}`;

export function choose(changes) {
  const next = address({ ...choice, ...changes });
  if (next !== address(choice)) history.pushState(null, "", next);
  announce();
}

addEventListener("hashchange", announce);
