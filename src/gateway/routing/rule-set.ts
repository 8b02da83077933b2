import { Fields } from "../../http/fields.js";
import { type Clash, clash } from "./clash.js";
import { byOrder, type PreparedRule, preparedRuleOf } from "./prepared-rule.js";
import type { Route } from "./route.js";
import { RuleFacts } from "./rule-facts.js";
import { RuleIndex } from "./rule-index.js";
import { meetsConditions, passes, passesByPlace } from "./rule-match.js";
import { decodedPath, loosePath, normalizedPath } from "./rule-path.js";
import { matchedAlternative } from "./rule-places.js";
import type { Candidate } from "./table.js";
import { pathOf } from "./target.js";

/** A rule whose host and path fit a request. If it holds, the candidate has those of the alternative that matched. */
export interface TriedRule<T> {
  readonly candidate: Candidate<T>;
  readonly holds: boolean;
}

/** Stands in where only the host and the path are read. */
const ANY_REQUEST = { method: "GET", headers: new Fields(), downstream: { listener: "" } };

/** The routes of one source that have rules. The first in order that holds is the source's answer to a request. */
export class RuleSet<T> {
  readonly clashes: Clash[] = [];
  readonly #values: ReadonlyMap<Route, T>;
  readonly #isLoose: boolean;
  readonly #readPath: (path: string) => string;
  /** By signature, the first of the rules that are alike. */
  readonly #winners = new Map<string, PreparedRule>();
  readonly #losers = new Map<PreparedRule, Route[]>();
  readonly #index: RuleIndex;

  constructor(values: ReadonlyMap<Route, T>, isLoose = false) {
    this.#values = values;
    this.#isLoose = isLoose;
    const lost: PreparedRule[] = [];
    let decodesPath = false;
    for (const route of values.keys()) {
      if (!route.rule) continue;
      decodesPath ||= route.rule.decodesPath === true;
      const rule = preparedRuleOf(route, route.rule, isLoose);
      const twin = this.#winners.get(rule.signature);
      const wins = !twin || byOrder(rule, twin) < 0;
      if (wins) this.#winners.set(rule.signature, rule);
      if (twin) lost.push(wins ? twin : rule);
    }
    for (const { signature, route } of lost) {
      const winner = this.#winners.get(signature) as PreparedRule;
      const losers = this.#losers.get(winner) ?? [];
      losers.push(route);
      this.#losers.set(winner, losers);
      this.clashes.push(clash("route", route.rule?.text ?? "", winner.route.entry, route.entry));
    }
    this.#readPath = isLoose ? loosePath : decodesPath ? decodedPath : normalizedPath;
    this.#index = new RuleIndex(this.#winners.values());
  }

  /** The same rules, for paths that have been through `foldCase`. */
  loosened(): RuleSet<T> {
    const routes = [...this.#winners.values()].map(({ route }) => route);
    return new RuleSet(new Map(routes.map((route) => [route, this.#values.get(route) as T])), true);
  }

  find(facts: RuleFacts): Candidate<T> | undefined {
    this.#read(facts);
    const rule = this.#index.find(facts);
    return rule && this.#candidate(rule, rule.onlyPlace ?? matchedAlternative(rule.test, facts));
  }

  /** In order, the rules that some request for this host and path could meet. */
  #fitting(facts: RuleFacts): PreparedRule[] {
    this.#read(facts);
    return this.#index.near(facts).filter(({ test }) => passesByPlace(test, facts) !== false);
  }

  routesAt(host: string, target: string): Route[] {
    return this.#fitting(new RuleFacts(host, target, ANY_REQUEST)).map(({ route }) => route);
  }

  tryAll(facts: RuleFacts): TriedRule<T>[] {
    return this.#fitting(facts).map((rule) => {
      const holds = passes(rule.test, facts) && meetsConditions(rule.conditions, facts);
      const place = holds ? matchedAlternative(rule.test, facts) : rule.onlyPlace;
      return { candidate: this.#candidate(rule, place ?? { host: undefined, path: "" }), holds };
    });
  }

  #read(facts: RuleFacts): void {
    facts.path = this.#readPath(pathOf(facts.target));
    facts.isLoose = this.#isLoose;
  }

  #candidate(rule: PreparedRule, { host, path }: { host: string | undefined; path: string }): Candidate<T> {
    const { route } = rule;
    const losers = this.#losers.size > 0 ? this.#losers.get(rule) : undefined;
    return { route, value: this.#values.get(route) as T, pattern: undefined, host, rulePath: path, losers };
  }
}
