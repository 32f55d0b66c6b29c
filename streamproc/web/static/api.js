// Requests to the worker. Paths are relative, so the page works under any prefix.

const TIMEOUT_MS = 10_000;
const KEY = `streamproc:${location.pathname}`;

export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

// Some privacy settings forbid storage; the secret then lasts until the next reload.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let secret = withStorage((storage) => storage.getItem(KEY));

export const hasSecret = () => Boolean(secret);

export function setSecret(value) {
  secret = value;
  withStorage((storage) => storage.setItem(KEY, value));
}

function headers() {
  if (!secret) return {};
  // A header takes bytes, one to a character.
  return { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(secret))}` };
}

export async function get(route, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  let body;
  try {
    const response = await fetch(`api/${route}?${new URLSearchParams(given)}`, {
      headers: headers(),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    body = await response.json();
    if (response.ok) return body;
  } catch {
    // Refused, timed out, or a proxy's error page: all mean the same to the reader.
  }
  throw new ApiError(body?.error?.code ?? "disconnected", body?.error?.message ?? "The worker does not answer.");
}

/** A `get` whose outcome is dropped if it has been called again since, so old answers never win.
 * Without a route it only drops. */
export function latest(show, showError) {
  let calls = 0;
  return async (route, parameters) => {
    const call = ++calls;
    if (!route) return;
    const outcome = await get(route, parameters).catch((error) => error);
    if (call === calls) await (outcome instanceof ApiError ? showError : show)(outcome);
  };
}

/** As `latest`, for a costly question: it is asked again only after ten times as long as it took. */
export function patient(show, showError) {
  const ask = latest(show, showError);
  let last = null;
  return async (route, parameters) => {
    const question = JSON.stringify([route, parameters]);
    if (last?.question === question && performance.now() < last.due) return;
    const [own, began] = [(last = { question, due: Infinity }), performance.now()];
    await ask(route, parameters);
    own.due = began + 10 * (performance.now() - began);
  };
}
