const NONE: ReadonlySet<never> = new Set();

/** Sets by name. An empty one takes no room. */
export class MultiMap<T> {
  readonly #sets = new Map<string, Set<T>>();

  get(name: string): ReadonlySet<T> {
    return this.#sets.get(name) ?? NONE;
  }

  names(): Iterable<string> {
    return this.#sets.keys();
  }

  add(name: string, member: T): void {
    this.#sets.set(name, (this.#sets.get(name) ?? new Set<T>()).add(member));
  }

  delete(name: string, member: T): void {
    const set = this.#sets.get(name);
    if (set?.delete(member) && set.size === 0) this.#sets.delete(name);
  }
}
