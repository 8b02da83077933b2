/** Short, so that an operator who deletes a counter sees the effect. */
const TRUST_MS = 1000;
const MAX_CLIENTS = 10_000;

/** Clients that have used up their quota, so that their floods stay away from the store. */
export class Exhausted {
  readonly #clients = new Map<string, { readonly trustedUntil: number; readonly endsAt: number }>();

  /** `endsAt` is the end of the window, by `performance.now()`. */
  add(key: string, endsAt: number): void {
    // Forgetting is harmless: it costs a question to the store.
    if (this.#clients.size >= MAX_CLIENTS) this.#clients.clear();
    this.#clients.set(key, { endsAt, trustedUntil: Math.min(endsAt, performance.now() + TRUST_MS) });
  }

  /** The time left in the client's window, if it is known to have no requests left. */
  remainingMs(key: string): number | undefined {
    const known = this.#clients.get(key);
    if (!known) return undefined;
    const now = performance.now();
    if (now < known.trustedUntil) return known.endsAt - now;
    this.#clients.delete(key);
    return undefined;
  }
}
