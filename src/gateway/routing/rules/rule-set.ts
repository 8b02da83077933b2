import { Fields } from "../../../http/fields.js";
import { type Clash, clash } from "../clash.js";
import type { Route } from "../route.js";
import type { Candidate } from "../table.js";
import { pathOf } from "../target.js";
import { byOrder, type PreparedRule, preparedRuleOf } from "./prepared-rule.js";
import { RuleFacts } from "./rule-facts.js";
import { type PlacedRule, RuleIndex } from "./rule-index.js";
import { meetsConditions, passes, passesByPlace } from "./rule-match.js";
import { decodedPath, loosePath, normalizedPath } from "./rule-path.js";
import { matchedAlternative } from "./rule-places.js";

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
  readonly #index: RuleIndex<T>;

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
    const losersOf = new Map<PreparedRule, Route[]>();
    for (const { signature, route } of lost) {
      const winner = this.#winners.get(signature) as PreparedRule;
      const losers = losersOf.get(winner) ?? [];
      losers.push(route);
      losersOf.set(winner, losers);
      this.clashes.push(clash("route", route.rule?.text ?? "", winner.route.entry, route.entry));
    }
    this.#readPath = isLoose ? loosePath : decodesPath ? decodedPath : normalizedPath;
    this.#index = new RuleIndex(
      [...this.#winners.values()].map((rule) => ({
        rule,
        value: values.get(rule.route) as T,
        losers: losersOf.get(rule),
      })),
    );
  }

  /** The same rules, for paths that have been through `foldCase`. */
  loosened(): RuleSet<T> {
    const routes = [...this.#winners.values()].map(({ route }) => route);
    return new RuleSet(new Map(routes.map((route) => [route, this.#values.get(route) as T])), true);
  }

  find(facts: RuleFacts): Candidate<T> | undefined {
    this.#read(facts);
    const found = this.#index.find(facts);
    return found?.hasAlternatives ? candidateAt(found, matchedAlternative(found.rule.test, facts)) : found;
  }

  /** In order, the rules that some request for this host and path could meet. */
  #fitting(facts: RuleFacts): PlacedRule<T>[] {
    this.#read(facts);
    return this.#index.near(facts).filter(({ rule }) => passesByPlace(rule.test, facts) !== false);
  }

  routesAt(host: string, target: string): Route[] {
    return this.#fitting(new RuleFacts(host, target, ANY_REQUEST)).map(({ route }) => route);
  }

  tryAll(facts: RuleFacts): TriedRule<T>[] {
    return this.#fitting(facts).map((placed) => {
      const { rule } = placed;
      const holds = passes(rule.test, facts) && meetsConditions(rule.conditions, facts);
      const place = holds ? matchedAlternative(rule.test, facts) : rule.onlyPlace;
      return { candidate: candidateAt(placed, place ?? { host: undefined, path: "" }), holds };
    });
  }

  #read(facts: RuleFacts): void {
    facts.path = this.#readPath(pathOf(facts.target));
    facts.isLoose = this.#isLoose;
  }
}

const candidateAt = <T>(
  { route, value, losers }: Candidate<T>,
  { host, path }: { host: string | undefined; path: string },
): Candidate<T> => ({ route, value, pattern: undefined, host, rulePath: path, losers });
