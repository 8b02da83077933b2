export interface Lease<T> {
  readonly value: T;
  /** May be called more than once. */
  release(): void;
}

/** Resources that pools share by key. Each is closed when its last user lets go, and so outlives a reload. */
export class Shared<T extends { close(): void }> {
  readonly #entries = new Map<string, { value: T; users: number }>();

  lease(key: string, create: () => T): Lease<T> {
    const entry = this.#entries.get(key) ?? { value: create(), users: 0 };
    this.#entries.set(key, entry);
    entry.users++;
    let held = true;
    return {
      value: entry.value,
      release: () => {
        if (!held) return;
        held = false;
        if (--entry.users > 0) return;
        this.#entries.delete(key);
        entry.value.close();
      },
    };
  }
}
