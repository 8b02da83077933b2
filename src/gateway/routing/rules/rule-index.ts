import type { Condition } from "../conditions.js";
import type { Candidate } from "../table.js";
import { byOrder, type PreparedRule } from "./prepared-rule.js";
import type { RuleTest } from "./rule.js";
import type { RuleFacts } from "./rule-facts.js";
import { meetsConditions, passes } from "./rule-match.js";
import { withoutEndSlash } from "./rule-path.js";
import type { RulePlace } from "./rule-places.js";

/**
 * A rule at one of its places. It repeats what a request needs of the rule, since among thousands of rules each
 * further object that is read is a miss in the processor's cache.
 */
export interface PlacedRule<T> extends Candidate<T> {
  readonly rule: PreparedRule;
  readonly rest: RuleTest;
  readonly conditions: readonly Condition[];
  /** Set if the rule may also match by another host or path than this one. */
  readonly hasAlternatives: boolean;
  /** The next in order of those at the same place. */
  readonly next: PlacedRule<T> | undefined;
}

export interface IndexedRule<T> extends Pick<Candidate<T>, "value" | "losers"> {
  readonly rule: PreparedRule;
}

/** Is shown the first rule of a place, and gives the best rule so far. */
type PlaceVisitor<T> = (
  first: PlacedRule<T>,
  facts: RuleFacts,
  best: PlacedRule<T> | undefined,
) => PlacedRule<T> | undefined;

function firstThatHolds<T>(
  first: PlacedRule<T>,
  facts: RuleFacts,
  best: PlacedRule<T> | undefined,
): PlacedRule<T> | undefined {
  for (let placed: PlacedRule<T> | undefined = first; placed; placed = placed.next) {
    if (best && byOrder(placed.rule, best.rule) >= 0) break;
    if (passes(placed.rest, facts) && meetsConditions(placed.conditions, facts)) return placed;
  }
  return best;
}

/** The rules of one host, of one wildcard, or of no host. They are indexed by path for the first request. */
class RuleSite<T> {
  #waiting: (readonly [IndexedRule<T>, RulePlace])[] | undefined = [];
  #whole: Map<string, PlacedRule<T>> | undefined;
  #prefixes: Map<string, PlacedRule<T>> | undefined;
  /** Those of the prefixes, the longest first. A request costs one lookup for each that its path reaches. */
  #lengths: readonly number[] = [];

  add(indexed: IndexedRule<T>, place: RulePlace): void {
    this.#waiting?.push([indexed, place]);
  }

  search(
    facts: RuleFacts,
    visit: PlaceVisitor<T>,
    before: PlacedRule<T> | undefined,
  ): PlacedRule<T> | undefined {
    if (this.#waiting) this.#index(this.#waiting);
    const { path } = facts;
    const whole = this.#whole?.get(facts.isLoose ? withoutEndSlash(path) : path);
    let best = whole ? visit(whole, facts, before) : before;
    for (const length of this.#lengths) {
      const first = length <= path.length && this.#prefixes?.get(path.slice(0, length));
      if (first) best = visit(first, facts, best);
    }
    return best;
  }

  /** From the last to the first, since each is put in front of those at its place. */
  #index(waiting: (readonly [IndexedRule<T>, RulePlace])[]): void {
    this.#waiting = undefined;
    waiting.sort(([a], [b]) => byOrder(b.rule, a.rule));
    for (const [{ rule, value, losers }, { host, path, isWhole }] of waiting) {
      const byPath = (isWhole ? this.#whole : this.#prefixes) ?? new Map<string, PlacedRule<T>>();
      if (isWhole) this.#whole = byPath;
      else this.#prefixes = byPath;
      const { route, rest, conditions } = rule;
      byPath.set(path, {
        route,
        value,
        pattern: undefined,
        host,
        rulePath: path,
        losers,
        rule,
        rest,
        conditions,
        hasAlternatives: rule.onlyPlace === undefined,
        next: byPath.get(path),
      });
    }
    const lengths = new Set([...(this.#prefixes?.keys() ?? [])].map(({ length }) => length));
    this.#lengths = [...lengths].sort((a, b) => b - a);
  }
}

/** The rules of one source. A request is tried only against those that are indexed under its host and its path. */
export class RuleIndex<T> {
  readonly #exactHosts = new Map<string, RuleSite<T>>();
  /** By suffix, with its dot. */
  readonly #wildcards = new Map<string, RuleSite<T>>();
  readonly #anyHost = new RuleSite<T>();
  #longestSuffix = 0;

  constructor(rules: Iterable<IndexedRule<T>>) {
    for (const indexed of rules) {
      for (const place of indexed.rule.places) this.#siteFor(place.host).add(indexed, place);
    }
  }

  /** The first rule in order that holds. */
  find(facts: RuleFacts): PlacedRule<T> | undefined {
    return this.#search(facts, firstThatHolds);
  }

  /** In order, every rule that could hold at this host and path, and maybe a few more. */
  near(facts: RuleFacts): PlacedRule<T>[] {
    const found = new Map<PreparedRule, PlacedRule<T>>();
    this.#search(facts, (first) => {
      for (let placed: PlacedRule<T> | undefined = first; placed; placed = placed.next)
        found.set(placed.rule, placed);
      return undefined;
    });
    return [...found.values()].sort((a, b) => byOrder(a.rule, b.rule));
  }

  #siteFor(host: string | undefined): RuleSite<T> {
    if (host === undefined) return this.#anyHost;
    const isWildcard = host.startsWith("*.");
    const [sites, key] = isWildcard ? [this.#wildcards, host.slice(1)] : [this.#exactHosts, host];
    if (isWildcard) this.#longestSuffix = Math.max(this.#longestSuffix, key.length);
    const site = sites.get(key) ?? new RuleSite<T>();
    sites.set(key, site);
    return site;
  }

  #search(facts: RuleFacts, visit: PlaceVisitor<T>): PlacedRule<T> | undefined {
    const { host } = facts;
    let best = this.#exactHosts.get(host)?.search(facts, visit, undefined);
    let dot = host.indexOf(".", Math.max(1, host.length - this.#longestSuffix));
    for (; dot >= 0; dot = host.indexOf(".", dot + 1))
      best = this.#wildcards.get(host.slice(dot))?.search(facts, visit, best) ?? best;
    return this.#anyHost.search(facts, visit, best);
  }
}
