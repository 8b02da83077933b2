import { byOrder, type PreparedRule } from "./prepared-rule.js";
import type { RuleFacts } from "./rule-facts.js";
import { meetsConditions, passes } from "./rule-match.js";
import { withoutEndSlash } from "./rule-path.js";
import type { RulePlace } from "./rule-places.js";

/** Up to this many rules of one host, trying each is quicker than an index. */
const FEW = 4;

/** Is shown a list in the order of precedence, and gives the best rule so far. */
type ListVisitor = (
  rules: readonly PreparedRule[],
  facts: RuleFacts,
  best: PreparedRule | undefined,
  isByPath: boolean,
) => PreparedRule | undefined;

function firstThatHolds(
  rules: readonly PreparedRule[],
  facts: RuleFacts,
  best: PreparedRule | undefined,
  isByPath: boolean,
): PreparedRule | undefined {
  for (const rule of rules) {
    if (best && byOrder(rule, best) >= 0) break;
    if (passes(isByPath ? rule.rest : rule.test, facts) && meetsConditions(rule.conditions, facts))
      return rule;
  }
  return best;
}

/** Many rules of one host, by the text that their paths begin with. */
class PathIndex {
  #whole: Map<string, PreparedRule[]> | undefined;
  readonly #prefixes = new Map<string, PreparedRule[]>();
  /** Those of the prefixes, the longest first. A request costs one lookup for each that its path reaches. */
  readonly #lengths: number[];

  constructor(rules: readonly PreparedRule[], host: string | undefined) {
    for (const rule of rules)
      for (const place of rule.places) if (place.host === host) this.#add(rule, place);
    this.#lengths = [...new Set([...this.#prefixes.keys()].map(({ length }) => length))].sort(
      (a, b) => b - a,
    );
  }

  #add(rule: PreparedRule, { path, isWhole }: RulePlace): void {
    if (isWhole) this.#whole ??= new Map();
    const lists = (isWhole && this.#whole) || this.#prefixes;
    const list = lists.get(path);
    if (list) list.push(rule);
    else lists.set(path, [rule]);
  }

  search(facts: RuleFacts, visit: ListVisitor, before: PreparedRule | undefined): PreparedRule | undefined {
    const { path } = facts;
    const whole = this.#whole?.get(facts.isLoose ? withoutEndSlash(path) : path);
    let best = whole ? visit(whole, facts, before, true) : before;
    for (const length of this.#lengths) {
      const list = length <= path.length && this.#prefixes.get(path.slice(0, length));
      if (list) best = visit(list, facts, best, true);
    }
    return best;
  }
}

/** The rules of one host, of one wildcard, or of no host. They are sorted and indexed for the first request. */
class RuleSite {
  readonly #host: string | undefined;
  readonly #rules: PreparedRule[];
  #isSorted = false;
  #paths: PathIndex | undefined;

  constructor(host: string | undefined, first: PreparedRule) {
    this.#host = host;
    this.#rules = [first];
  }

  add(rule: PreparedRule): void {
    if (this.#rules.at(-1) !== rule) this.#rules.push(rule);
  }

  search(facts: RuleFacts, visit: ListVisitor, best: PreparedRule | undefined): PreparedRule | undefined {
    if (!this.#isSorted) {
      this.#rules.sort(byOrder);
      if (this.#rules.length > FEW) this.#paths = new PathIndex(this.#rules, this.#host);
      this.#isSorted = true;
    }
    return this.#paths ? this.#paths.search(facts, visit, best) : visit(this.#rules, facts, best, false);
  }
}

/** The rules of one source. A request is tried only against those that are indexed under its host and its path. */
export class RuleIndex {
  /** By exact host. The rules for any host are under `undefined`. */
  readonly #sites = new Map<string | undefined, RuleSite>();
  /** By suffix, with its dot. */
  readonly #wildcards = new Map<string | undefined, RuleSite>();
  #longestSuffix = 0;

  constructor(rules: Iterable<PreparedRule>) {
    for (const rule of rules) {
      for (const { host } of rule.places) {
        const key = host?.startsWith("*.") ? host.slice(1) : host;
        if (key && key !== host) this.#longestSuffix = Math.max(this.#longestSuffix, key.length);
        const sites = key === host ? this.#sites : this.#wildcards;
        const site = sites.get(key);
        if (site) site.add(rule);
        else sites.set(key, new RuleSite(host, rule));
      }
    }
  }

  /** The first rule in order that holds. */
  find(facts: RuleFacts): PreparedRule | undefined {
    return this.#search(facts, firstThatHolds);
  }

  /** In order, every rule that could hold at this host and path, and maybe a few more. */
  near(facts: RuleFacts): PreparedRule[] {
    const found = new Set<PreparedRule>();
    this.#search(facts, (rules) => {
      for (const rule of rules) found.add(rule);
      return undefined;
    });
    return [...found].sort(byOrder);
  }

  #search(facts: RuleFacts, visit: ListVisitor): PreparedRule | undefined {
    const { host } = facts;
    let best = this.#sites.get(host)?.search(facts, visit, undefined);
    let dot = host.indexOf(".", Math.max(1, host.length - this.#longestSuffix));
    for (; dot >= 0; dot = host.indexOf(".", dot + 1))
      best = this.#wildcards.get(host.slice(dot))?.search(facts, visit, best) ?? best;
    return this.#sites.get(undefined)?.search(facts, visit, best) ?? best;
  }
}
