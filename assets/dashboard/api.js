const TOKEN = "servicegateway admin token";
const TIMEOUT_MS = 8000;

/** The gateway answered, but with a refusal. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A browser that forbids storage throws on any use of it; the token then lasts until a reload. */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

let token = withStorage((storage) => storage.getItem(TOKEN)) ?? "";

export const hasToken = () => token !== "";

export function setToken(text) {
  // A header holds bytes, and the gateway compares them with the token's UTF-8.
  token = String.fromCharCode(...new TextEncoder().encode(text));
  withStorage((storage) => storage.setItem(TOKEN, token));
}

export async function ask(path, parameters) {
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.ok) return response.json();
  const { reason, msg } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, reason ?? msg ?? `status ${response.status}`);
}
