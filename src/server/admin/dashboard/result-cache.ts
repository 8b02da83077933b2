/** An answer is kept at least this many times as long as it took, which bounds the work that watching causes. */
const REST_FACTOR = 20;
const LONGEST_MS = 30_000;

/** Shares one answer, or one failure, among all who ask within a short time, and then lets go of it. */
export class ResultCache<Key, Value> {
  readonly #freshMs: number;
  readonly #answers = new Map<Key, Promise<Value>>();

  constructor(freshMs: number) {
    this.#freshMs = freshMs;
  }

  get(key: Key, read: () => Promise<Value>): Promise<Value> {
    const known = this.#answers.get(key);
    if (known) return known;

    const started = performance.now();
    const expire = (): void => {
      const restMs = Math.min(LONGEST_MS, (performance.now() - started) * REST_FACTOR);
      setTimeout(() => this.#answers.delete(key), Math.max(this.#freshMs, restMs)).unref();
    };
    const answer = read();
    answer.then(expire, expire);
    this.#answers.set(key, answer);
    return answer;
  }
}
