// Requests to the worker. Paths are relative, so the page works under any prefix.

const TIMEOUT_MS = 10_000;
const KEY = `streamproc:${location.pathname}`;

class ApiError extends Error {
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

/** Throws an ApiError. The `signal` abandons the request. */
export async function get(route, parameters = {}, signal = AbortSignal.timeout(TIMEOUT_MS)) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  let body;
  try {
    const response = await fetch(`api/${route}?${new URLSearchParams(given)}`, { headers: headers(), signal });
    body = await response.json();
    if (response.ok) return body;
  } catch {
    // A refusal, a timeout and a proxy's error page all mean the same to the reader.
  }
  throw new ApiError(body?.error?.code ?? "disconnected", body?.error?.message ?? "The worker does not answer.");
}
