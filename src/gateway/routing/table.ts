import type { Plan } from "../plan.js";
import type { ApplicationEntry } from "../snapshot.js";
import { byPrecedence, type Clash, clash } from "./clash.js";
import { ConditionTree } from "./condition-tree.js";
import { Contest, type Entrant, type PlaceLookup, type TagRouteOutcome } from "./contest.js";
import { NamedHosts } from "./named-hosts.js";
import type { Pattern, Step } from "./pattern.js";
import { foldCase } from "./readings.js";
import { type ConditionSubject, RequestFacts } from "./request-facts.js";
import { Route } from "./route.js";
import { RuleSet } from "./rule-set.js";
import { shieldOf } from "./shield.js";
import { hostName, segmentsOf } from "./spelling.js";
import { pathEnd } from "./target.js";
import { Trie, type Visitor } from "./trie.js";

export interface Match<T> {
  readonly route: Route;
  readonly value: T;
  /** The pattern that matched, on a route that has patterns. */
  readonly pattern: Pattern | undefined;
  /** On a route that has a rule: the path of the alternative that matched, which is empty if it names none. */
  readonly rulePath?: string | undefined;
  readonly upstreamTarget: string;
}

/** A route under one of its hosts, and with one of its patterns. */
export interface Candidate<T> extends Omit<Match<T>, "upstreamTarget"> {
  readonly host: string | undefined;
  /** Routes that never get a request, because this one comes first and takes all of theirs. */
  losers?: Route[] | undefined;
}

/** What a trie holds for one host and path: a route without conditions, or the routes that conditions decide among. */
type TableSlot<T> = Candidate<T> | ConditionTree<Candidate<T>>;

/** A step of a lookup at which conditions decided. */
export interface Decision<T> {
  readonly tree: ConditionTree<Candidate<T>>;
  /** Undefined if all its routes were passed over. */
  readonly chosen: Candidate<T> | undefined;
  readonly facts: RequestFacts;
  /** How the path fitted, as a `Visitor` is told. */
  readonly target: string;
  readonly restAt: number;
  readonly captured: readonly string[];
}

/** An entry never changes, so its route serves every table that has it. */
const routes = new WeakMap<ApplicationEntry, Route>();

/** The routes of one host, of one wildcard, or of no host. */
class Site<T> {
  patterns: Trie<TableSlot<T>> | undefined;
  readonly prefixes = new Trie<TableSlot<T>>();

  search<R>(target: string, visit: Visitor<TableSlot<T>, R>): R | undefined {
    const end = pathEnd(target);
    const found = this.patterns?.patterns(target, 0, end, [], visit);
    return found !== undefined ? found : this.prefixes.prefixes(target, 0, end, visit);
  }
}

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

/** Finds the application for a request, at a cost that depends on the request and not on the number of routes. */
export class RouteTable<T> {
  readonly clashes: Clash[] = [];
  /** Of the applications that kept their name. */
  readonly routes: Route[] = [];
  /** Whether more than the host and the path may decide: some route has conditions, a rule or claims. */
  hasConditions = false;
  /** Whether any route has a rule. Lookups then need the request's `client`. */
  hasRules = false;
  #contest: Contest<T> | undefined;
  readonly #defaultHosts: readonly string[];
  #namedHosts: NamedHosts | undefined;
  /** The candidates that won their place. */
  readonly #candidates: Candidate<T>[] = [];
  readonly #exactHosts = new Map<string, Site<T>>();
  /** By suffix, with its dot. */
  readonly #wildcards = new Map<string, Site<T>>();
  #longestWildcard = 0;
  readonly #anyHost = new Site<T>();

  /**
   * `attach` is called once for each application, but for one that lost its name to another. `plan` tells which routes
   * are guarded against tags. Without it, all those of trusted sources are.
   */
  constructor(entries: readonly ApplicationEntry[], attach: (route: Route) => T, plan?: Plan) {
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
      for (const { host, pattern } of placesOf(route)) this.#add({ route, value, pattern, host }, asWritten);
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
        table().#selectPlaced(host, target, request, decisions, toEntrant),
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
      unclaimed: this.#candidates.some(({ route }) => makesClaims(route)) ? unclaimed : undefined,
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
    for (const { losers: _losers, ...candidate } of this.#candidates)
      if (keeps(candidate.route)) table.#add(candidate, spell);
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
    return this.#searchSlots(host, target, toMatch as Visitor<TableSlot<T>, Match<T> | null>) ?? undefined;
  }

  /** Like `match`, but it gives what `take` makes of the route that wins. */
  select<R>(
    host: string,
    target: string,
    request: ConditionSubject,
    decisions: Decision<T>[],
    take: Visitor<Candidate<T>, R>,
  ): R | undefined {
    if (!this.#contest) return this.#selectPlaced(host, target, request, decisions, take);
    const winner = this.#contest.find(host, target, request, decisions);
    return winner && take(winner.candidate, target, winner.restAt, winner.captured);
  }

  #selectPlaced<R>(
    host: string,
    target: string,
    request: ConditionSubject,
    decisions: Decision<T>[],
    take: Visitor<Candidate<T>, R>,
  ): R | undefined {
    let facts: RequestFacts | undefined;
    const visit: Visitor<TableSlot<T>, R> = (slot, _target, restAt, captured) => {
      if (!(slot instanceof ConditionTree)) return take(slot, target, restAt, captured);
      facts ??= new RequestFacts(request, target);
      const chosen = slot.find(facts);
      decisions.push({ tree: slot, chosen, facts, target, restAt, captured: [...captured] });
      return chosen && take(chosen, target, restAt, captured);
    };
    const found = this.#searchSlots(host, target, visit);
    if (found !== undefined || !facts?.isPreflight) return found;
    facts.assumeUnannouncedHeaders();
    decisions.length = 0;
    return this.#searchSlots(host, target, visit);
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

  /** Every route without a rule whose host and path fit, whatever its conditions, in order of precedence. */
  candidatesFor(host: string, target: string): Candidate<T>[] {
    const slots: TableSlot<T>[] = [];
    this.#searchSlots(host, target, (slot) => void slots.push(slot));
    return slots.flatMap((slot) => (slot instanceof ConditionTree ? slot.values : slot));
  }

  #searchSlots<R>(host: string, target: string, visit: Visitor<TableSlot<T>, R>): R | undefined {
    if (!target.startsWith("/")) return undefined;
    if (this.#exactHosts.size > 0 || this.#wildcards.size > 0) {
      const found = this.#searchSites(host, (site) => site.search(target, visit));
      if (found !== undefined) return found;
    }
    return this.#anyHost.search(target, visit);
  }

  /** Whether some route names this host, exactly or by a wildcard. Of those that tags name, only the listed count. */
  namesHost(host: string): boolean {
    this.#namedHosts ??= new NamedHosts(this.routes, this.#defaultHosts);
    return this.#namedHosts.has(host);
  }

  #searchSites<R>(host: string, look: (site: Site<T>) => R | undefined): R | undefined {
    const name = hostName(host);
    const exact = this.#exactHosts.get(name);
    let found = exact && look(exact);
    let dot = name.indexOf(".", Math.max(1, name.length - this.#longestWildcard));
    for (; dot >= 0 && found === undefined; dot = name.indexOf(".", dot + 1)) {
      const site = this.#wildcards.get(name.slice(dot));
      found = site && look(site);
    }
    return found;
  }

  #add(candidate: Candidate<T>, spell: (text: string) => string): void {
    const { route, pattern, host } = candidate;
    const site = this.#siteFor(host);
    if (pattern) site.patterns ??= new Trie();
    const steps = pattern?.steps ?? segmentsOf(route.mount).map((text): Step => ({ kind: "literal", text }));
    const trie = (pattern && site.patterns) ?? site.prefixes;
    const node = trie.nodeFor(steps.map(({ kind, text }) => ({ kind, text: spell(text) })));
    const winner = this.#place(candidate, node);
    if (!winner) {
      this.#candidates.push(candidate);
      return;
    }
    winner.losers ??= [];
    winner.losers.push(route);
    const subject = (host ?? "") + (pattern?.text ?? (route.mount || "/"));
    this.clashes.push(clash("route", subject, winner.route.entry, route.entry));
  }

  /** Returns the earlier candidate that takes all requests of this one, if there is one. */
  #place(candidate: Candidate<T>, node: Trie<TableSlot<T>>): Candidate<T> | undefined {
    const { conditions } = candidate.route;
    if (node.values.length === 0) node.add(conditions.length > 0 ? new ConditionTree() : candidate);
    const [slot] = node.values;
    if (!(slot instanceof ConditionTree)) return slot === candidate ? undefined : slot;
    this.hasConditions = true;
    return slot.add(candidate, conditions);
  }

  #siteFor(host: string | undefined): Site<T> {
    if (host === undefined) return this.#anyHost;
    const wildcard = host.startsWith("*.");
    const sites = wildcard ? this.#wildcards : this.#exactHosts;
    const key = hostName(wildcard ? host.slice(1) : host);
    if (wildcard) this.#longestWildcard = Math.max(this.#longestWildcard, key.length);
    const site = sites.get(key) ?? new Site<T>();
    sites.set(key, site);
    return site;
  }
}
