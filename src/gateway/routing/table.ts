import type { Plan } from "../plan.js";
import type { ApplicationEntry } from "../snapshot.js";
import { byPrecedence, clash } from "./clash.js";
import { NamedHosts } from "./named-hosts.js";
import { type Candidate, type Decision, type Match, PlaceTable, type TableSlot } from "./place-table.js";
import { foldCase } from "./readings.js";
import type { ConditionSubject } from "./request-facts.js";
import { Route } from "./route.js";
import { Contest, type Entrant, type PlaceLookup, type TagRouteOutcome } from "./rules/contest.js";
import { RuleSet } from "./rules/rule-set.js";
import { shieldOf } from "./rules/shield.js";
import type { Visitor } from "./trie.js";

export type { Candidate, Decision, Match };

/** An entry never changes, so its route serves every table that has it. */
const routes = new WeakMap<ApplicationEntry, Route>();

export function upstreamTargetOf(
  { route, pattern }: Candidate<unknown>,
  target: string,
  restAt: number,
  captured: readonly string[],
): string | undefined {
  return pattern
    ? route.forwardPattern(pattern, captured, target.slice(restAt + 1))
    : route.forwardPrefix(target, restAt);
}

/** Null when the pattern refuses its values: that ends the search, so nothing falls through to a lesser route. */
function toMatch<T>(
  candidate: Candidate<T>,
  target: string,
  restAt: number,
  captured: readonly string[],
): Match<T> | null {
  const { route, value, pattern, rulePath } = candidate;
  const upstreamTarget = upstreamTargetOf(candidate, target, restAt, captured);
  return upstreamTarget === undefined ? null : { route, value, pattern, rulePath, upstreamTarget };
}

const toEntrant = <T>(
  candidate: Candidate<T>,
  _target: string,
  restAt: number,
  captured: readonly string[],
): Entrant<T> => ({ candidate, restAt, captured: [...captured] });

const makesClaims = ({ entry }: Route): boolean => entry.origin?.claims !== undefined;
const asWritten = (text: string): string => text;

/** Each of its hosts with each of its patterns. */
export function placesOf({ hosts, patterns }: Route): Pick<Candidate<unknown>, "host" | "pattern">[] {
  return (hosts.length > 0 ? hosts : [undefined]).flatMap((host) =>
    (patterns.length > 0 ? patterns : [undefined]).map((pattern) => ({ host, pattern })),
  );
}

/**
 * Finds the application for a request, at a cost that depends on the request and not on the number of routes. Where
 * there are rules or claims, it sets them against the route that the host and the path select.
 */
export class RouteTable<T> extends PlaceTable<T> {
  /** Of the applications that kept their name. */
  readonly routes: Route[] = [];
  /** Whether any route has a rule. Lookups then need the request's `client`. */
  hasRules = false;
  #contest: Contest<T> | undefined;
  readonly #defaultHosts: readonly string[];
  #namedHosts: NamedHosts | undefined;

  /**
   * `attach` is called once for each application, but for one that lost its name to another. `plan` tells which routes
   * are guarded against tags. Without it, all those of trusted sources are.
   */
  constructor(entries: readonly ApplicationEntry[], attach: (route: Route) => T, plan?: Plan) {
    super();
    this.#defaultHosts = plan?.settings.defaultHosts ?? [];
    const rulesBySource = new Map<string, Map<Route, T>>();
    const byName = new Map<string, ApplicationEntry>();
    for (const entry of entries.toSorted(byPrecedence)) {
      const namesake = byName.get(entry.name);
      if (namesake) {
        this.clashes.push(clash("name", entry.name, namesake, entry));
        continue;
      }
      byName.set(entry.name, entry);
      const route = routes.get(entry) ?? new Route(entry);
      routes.set(entry, route);
      this.routes.push(route);
      const value = attach(route);
      if (route.rule) {
        const { name } = entry.source;
        rulesBySource.set(name, (rulesBySource.get(name) ?? new Map<Route, T>()).set(route, value));
        continue;
      }
      for (const { host, pattern } of placesOf(route)) this.add({ route, value, pattern, host }, asWritten);
    }
    if (rulesBySource.size === 0 && !this.routes.some(makesClaims)) return;
    const ruleSets = [...rulesBySource.values()].map((values) => new RuleSet(values));
    for (const { clashes } of ruleSets) for (const each of clashes) this.clashes.push(each);
    this.#openContest(ruleSets, shieldOf(this.routes, plan), asWritten);
  }

  #openContest(
    ruleSets: readonly RuleSet<T>[],
    isShielded: ((route: Route) => boolean) | undefined,
    spell: (text: string) => string,
  ): void {
    const lookupIn = (table: () => RouteTable<T>): PlaceLookup<T> => ({
      find: (host, target, request, decisions) =>
        table().selectPlaced(host, target, request, decisions, toEntrant),
    });
    let withoutClaims: RouteTable<T> | undefined;
    const unclaimed = lookupIn(() => {
      withoutClaims ??= this.#copy((route) => !makesClaims(route), spell);
      return withoutClaims;
    });
    this.hasConditions = true;
    this.hasRules = ruleSets.length > 0;
    this.#contest = new Contest({
      ruleSets,
      placed: lookupIn(() => this),
      unclaimed: this.candidates.some(({ route }) => makesClaims(route)) ? unclaimed : undefined,
      isShielded,
    });
  }

  /** A table of the same routes, for paths that have been through `foldCase`. */
  folded(): RouteTable<T> {
    const table = this.#copy(() => true, foldCase);
    if (!this.#contest) return table;
    const { ruleSets, isShielded } = this.#contest.parts;
    table.#openContest(
      ruleSets.map((rules) => rules.loosened()),
      isShielded,
      foldCase,
    );
    return table;
  }

  /** A table of some of the routes without a rule, whose literal segments have been through `spell`. */
  #copy(keeps: (route: Route) => boolean, spell: (text: string) => string): RouteTable<T> {
    const table = new RouteTable<T>([], () => undefined as never);
    for (const { losers: _losers, ...candidate } of this.candidates)
      if (keeps(candidate.route)) table.add(candidate, spell);
    return table;
  }

  /**
   * The best route whose conditions the request meets. `target` has been through `resolveDotSegments`. Each step at
   * which conditions decided is added to `decisions`.
   */
  match(
    host: string,
    target: string,
    request: ConditionSubject,
    decisions?: Decision<T>[],
  ): Match<T> | undefined {
    if (this.hasConditions) return this.select(host, target, request, decisions ?? [], toMatch) ?? undefined;
    return this.searchSlots(host, target, toMatch as Visitor<TableSlot<T>, Match<T> | null>) ?? undefined;
  }

  /** Like `match`, but it gives what `take` makes of the route that wins. */
  select<R>(
    host: string,
    target: string,
    request: ConditionSubject,
    decisions: Decision<T>[],
    take: Visitor<Candidate<T>, R>,
  ): R | undefined {
    if (!this.#contest) return this.selectPlaced(host, target, request, decisions, take);
    const winner = this.#contest.find(host, target, request, decisions);
    return winner && take(winner.candidate, target, winner.restAt, winner.captured);
  }

  /** The route that would take a request if no tags chose a host or a path. */
  routeWithoutTags(host: string, target: string, request: ConditionSubject): Route | undefined {
    const lookup = this.#contest?.parts.unclaimed ?? this.#contest?.parts.placed;
    return lookup?.find(host, target, request, [])?.candidate.route;
  }

  /** What became of each rule whose host and path fit, and of each other route that had to yield to a guarded one. */
  tagOutcomes(host: string, target: string, request: ConditionSubject): TagRouteOutcome<T>[] {
    return this.#contest?.outcomes(host, target, request) ?? [];
  }

  /** The routes with a rule that some request for this host and path could meet. */
  rulesFor(host: string, target: string): Route[] {
    return this.#contest?.parts.ruleSets.flatMap((rules) => rules.routesAt(host, target)) ?? [];
  }

  /** Whether some route names this host, exactly or by a wildcard. Of those that tags name, only the listed count. */
  namesHost(host: string): boolean {
    this.#namedHosts ??= new NamedHosts(this.routes, this.#defaultHosts);
    return this.#namedHosts.has(host);
  }
}
