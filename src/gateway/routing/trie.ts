import type { Step } from "./pattern.js";
import { toBytes } from "./spelling.js";

const SLASH = 0x2f;

/** Is shown each fitting value, best first, until it returns something. */
export type Visitor<V, R> = (
  value: V,
  target: string,
  restAt: number,
  captured: readonly string[],
) => R | undefined;

const NOTHING_CAPTURED: readonly string[] = [];
const NO_VALUES: readonly never[] = [];

/**
 * Paths by segment. Segments are compared decoded and empty ones are skipped, as most backends read them:
 * otherwise `/%61dmin` and `//admin` would slip past the route for `/admin`.
 */
export class Trie<V> {
  #literals: Map<string, Trie<V>> | undefined;
  #parameter: Trie<V> | undefined;
  #rest: Trie<V> | undefined;
  #values: readonly V[] = NO_VALUES;

  /** Those at this node, in the order in which they were added and are visited. */
  get values(): readonly V[] {
    return this.#values;
  }

  add(value: V): void {
    this.#values = [...this.#values, value];
  }

  /** The node for these steps, made if need be. Steps that differ only in their names share one. */
  nodeFor(steps: readonly Step[]): Trie<V> {
    return steps.reduce((node: Trie<V>, step) => node.#child(step), this);
  }

  #child(step: Step): Trie<V> {
    if (step.kind === "rest") {
      this.#rest ??= new Trie();
      return this.#rest;
    }
    if (step.kind === "parameter") {
      this.#parameter ??= new Trie();
      return this.#parameter;
    }
    const key = toBytes(step.text);
    this.#literals ??= new Map();
    const child = this.#literals.get(key) ?? new Trie<V>();
    this.#literals.set(key, child);
    return child;
  }

  /** Visits the values whose steps begin the path `target[at, end)`, the longest first. */
  prefixes<R>(target: string, at: number, end: number, visit: Visitor<V, R>): R | undefined {
    if (this.#literals) {
      const start = segmentStart(target, at, end);
      const stop = segmentEnd(target, start, end);
      const found = this.#literals
        .get(toBytes(target.slice(start, stop)))
        ?.prefixes(target, stop, end, visit);
      if (found !== undefined) return found;
    }
    return this.#visitValues(target, at, NOTHING_CAPTURED, visit);
  }

  /** Visits the values whose steps cover the whole path. From the left: literal, parameter, catch-all. */
  patterns<R>(
    target: string,
    at: number,
    end: number,
    captured: string[],
    visit: Visitor<V, R>,
  ): R | undefined {
    const start = segmentStart(target, at, end);
    let found: R | undefined;
    if (start === end) {
      found = this.#visitValues(target, end, captured, visit);
    } else {
      const stop = segmentEnd(target, start, end);
      const segment = target.slice(start, stop);
      found = this.#literals?.get(toBytes(segment))?.patterns(target, stop, end, captured, visit);
      if (found === undefined && this.#parameter) {
        captured.push(segment);
        found = this.#parameter.patterns(target, stop, end, captured, visit);
        captured.pop();
      }
    }
    if (found !== undefined || !this.#rest) return found;
    return this.#rest.#visitValues(target, end, [...captured, target.slice(at, end) || "/"], visit);
  }

  #visitValues<R>(
    target: string,
    restAt: number,
    captured: readonly string[],
    visit: Visitor<V, R>,
  ): R | undefined {
    for (const value of this.#values) {
      const found = visit(value, target, restAt, captured);
      if (found !== undefined) return found;
    }
    return undefined;
  }
}

function segmentStart(target: string, at: number, end: number): number {
  while (at < end && target.charCodeAt(at) === SLASH) at++;
  return at;
}

function segmentEnd(target: string, start: number, end: number): number {
  const slash = target.indexOf("/", start);
  return slash < 0 || slash > end ? end : slash;
}
