import type { ApplicationEntry } from "../snapshot.js";
import { byPrecedence, type Clash, clash } from "./clash.js";
import { allHold, type ConditionSubject, covers } from "./conditions.js";
import type { Pattern, Step } from "./pattern.js";
import { Route } from "./route.js";
import { hostName, segmentsOf } from "./spelling.js";
import { pathEnd } from "./target.js";
import { Trie, type Visitor } from "./trie.js";

export interface Match<T> {
  readonly route: Route;
  readonly value: T;
  /** The pattern that matched, on a route that has patterns. */
  readonly pattern: Pattern | undefined;
  readonly upstreamTarget: string;
}

/** A route that has a place in a trie. A place holds several, best first, if their conditions differ. */
interface Candidate<T> extends Omit<Match<T>, "upstreamTarget"> {
  /** Routes that never get a request, because this one comes first and takes all of theirs. */
  losers?: Route[];
}

/** An entry never changes, so its route serves every table that has it. */
const routes = new WeakMap<ApplicationEntry, Route>();

/** The routes of one host, of one wildcard, or of no host. */
class Site<T> {
  patterns: Trie<Candidate<T>> | undefined;
  readonly prefixes = new Trie<Candidate<T>>();

  search<R>(target: string, visit: Visitor<Candidate<T>, R>): R | undefined {
    const end = pathEnd(target);
    const found = this.patterns?.patterns(target, 0, end, [], visit);
    return found !== undefined ? found : this.prefixes.prefixes(target, 0, end, visit);
  }
}

/** Null when the pattern refuses its values: that ends the search, so nothing falls through to a lesser route. */
function toMatch<T>(
  candidate: Candidate<T>,
  target: string,
  restAt: number,
  captured: readonly string[],
): Match<T> | null {
  const { route, value, pattern } = candidate;
  const upstreamTarget = pattern
    ? route.forwardPattern(pattern, captured, target.slice(restAt + 1))
    : route.forwardPrefix(target, restAt);
  return upstreamTarget === undefined ? null : { route, value, pattern, upstreamTarget };
}

/** Finds the application for a request, at a cost that depends on the request and not on the number of routes. */
export class RouteTable<T> {
  readonly clashes: Clash[] = [];
  /** Of the applications that kept their name. */
  readonly routes: Route[] = [];
  /** The candidates that won their place. */
  readonly #candidates: Candidate<T>[] = [];
  readonly #exactHosts = new Map<string, Site<T>>();
  /** By suffix, with its dot. */
  readonly #wildcards = new Map<string, Site<T>>();
  #longestWildcard = 0;
  readonly #anyHost = new Site<T>();

  /** `attach` is called once for each application, but for one that lost its name to another. */
  constructor(entries: readonly ApplicationEntry[], attach: (route: Route) => T) {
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
      for (const pattern of route.patterns.length > 0 ? route.patterns : [undefined]) {
        this.#add({ route, value, pattern }, (text) => text);
      }
    }
  }

  /** A table of the same routes, whose literal segments have been through `spell`. */
  respelt(spell: (text: string) => string): RouteTable<T> {
    const table = new RouteTable<T>([], () => undefined as never);
    for (const { route, value, pattern } of this.#candidates) table.#add({ route, value, pattern }, spell);
    return table;
  }

  /** The routes that may get a target, whatever else the request holds. `withLosers` adds those that they hide. */
  routesAt(host: string, target: string, withLosers = false): Route[] {
    const found: Route[] = [];
    this.search(host, target, ({ route, losers = [] }) => {
      found.push(route, ...(withLosers ? losers : []));
      return route.conditions.length === 0 || undefined;
    });
    return found;
  }

  /** The best route whose conditions the request meets. `target` has been through `resolveDotSegments`. */
  match(host: string, target: string, request: ConditionSubject): Match<T> | undefined {
    const found = this.search(host, target, (candidate, _target, restAt, captured) =>
      allHold(candidate.route.conditions, request) ? toMatch(candidate, target, restAt, captured) : undefined,
    );
    return found ?? undefined;
  }

  /** Shows `visit` every route whose host and path fit, in order of precedence, until it returns something. */
  search<R>(host: string, target: string, visit: Visitor<Candidate<T>, R>): R | undefined {
    if (!target.startsWith("/")) return undefined;
    if (this.#exactHosts.size > 0 || this.#wildcards.size > 0) {
      const found = this.#searchSites(host, (site) => site.search(target, visit));
      if (found !== undefined) return found;
    }
    return this.#anyHost.search(target, visit);
  }

  /** Whether some route names this host, exactly or by a wildcard. */
  namesHost(host: string): boolean {
    return this.#searchSites(host, () => true) ?? false;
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
    const { route, pattern } = candidate;
    const site = this.#siteFor(route.entry.application.routing.host);
    if (pattern) site.patterns ??= new Trie();
    const steps = pattern?.steps ?? segmentsOf(route.mount).map((text): Step => ({ kind: "literal", text }));
    const trie = (pattern && site.patterns) ?? site.prefixes;
    const node = trie.nodeFor(steps.map(({ kind, text }) => ({ kind, text: spell(text) })));
    const winner = node.values.find((earlier) => covers(earlier.route.conditions, route.conditions));
    if (!winner) {
      node.add(candidate);
      this.#candidates.push(candidate);
      return;
    }
    winner.losers ??= [];
    winner.losers.push(route);
    const { entry, mount } = candidate.route;
    const subject = (entry.application.routing.host ?? "") + (candidate.pattern?.text ?? (mount || "/"));
    this.clashes.push(clash("route", subject, winner.route.entry, entry));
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
