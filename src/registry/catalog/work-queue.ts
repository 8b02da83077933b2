/** Works through a set in the order of arrival. An item that is already waiting keeps its place. */
export class WorkQueue<T> {
  readonly #items = new Set<T>();
  readonly #work: (item: T) => Promise<unknown>;
  /** Kept from one item to the next, because a new iterator would have to skip all the deleted items again. */
  #cursor: Iterator<T> | undefined;
  #idle: number;

  /** `work` must not reject. */
  constructor(workers: number, work: (item: T) => Promise<unknown>) {
    this.#idle = workers;
    this.#work = work;
  }

  add(item: T): void {
    this.#items.add(item);
    if (this.#idle > 0) void this.#drain();
  }

  async #drain(): Promise<void> {
    this.#idle--;
    while (this.#items.size > 0) {
      this.#cursor ??= this.#items.values();
      const item: T = this.#cursor.next().value;
      this.#items.delete(item);
      await this.#work(item);
    }
    this.#cursor = undefined;
    this.#idle++;
  }
}
