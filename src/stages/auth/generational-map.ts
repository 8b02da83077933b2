/**
 * A map that keeps what was set lately, up to a total weight. It has two generations, and drops the older
 * whole when the younger is full: reads do no bookkeeping, and nothing is evicted one by one.
 */
export class GenerationalMap<Value> {
  readonly #generationWeight: number;
  readonly #weigh: (value: Value) => number;
  #young = new Map<string, Value>();
  #old = new Map<string, Value>();
  #weight = 0;

  constructor(maxWeight: number, weigh: (value: Value) => number) {
    this.#weigh = weigh;
    this.#generationWeight = maxWeight / 2;
  }

  get(key: string): Value | undefined {
    return this.#young.get(key) ?? this.#old.get(key);
  }

  set(key: string, value: Value): void {
    this.delete(key);
    const weight = this.#weigh(value);
    this.#weight += weight;
    if (this.#weight > this.#generationWeight) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#weight = weight;
    }
    this.#young.set(key, value);
  }

  delete(key: string): void {
    const value = this.#young.get(key);
    if (value !== undefined) this.#weight -= this.#weigh(value);
    this.#young.delete(key);
    this.#old.delete(key);
  }
}
