import type { ApplicationEntry } from "../snapshot.js";
import { byPrecedence, type Clash, clash } from "./clash.js";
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

interface Claim<T> extends Omit<Match<T>, "upstreamTarget"> {
  /** Those that wanted the same place, and lost. */
  losers?: Route[];
}

/** An entry never changes, so its route serves every table that has it. */
const routes = new WeakMap<ApplicationEntry, Route>();

/** The routes of one host, of one wildcard, or of no host. */
class Site<T> {
  patterns: Trie<Claim<T>> | undefined;
  readonly prefixes = new Trie<Claim<T>>();

  search<R>(target: string, visit: Visitor<Claim<T>, R>): R | undefined {
    const end = pathEnd(target);
    const found = this.patterns?.patterns(target, 0, end, [], visit);
    return found !== undefined ? found : this.prefixes.prefixes(target, 0, end, visit);
  }
}

/** Null when the pattern refuses its values: that ends the search, so nothing falls through to a lesser route. */
function toMatch<T>(
  claim: Claim<T>,
  target: string,
  restAt: number,
  captured: readonly string[],
): Match<T> | null {
  const { route, value, pattern } = claim;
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
  /** The claims that won their place. */
  private readonly claims: Claim<T>[] = [];
  private readonly exactHosts = new Map<string, Site<T>>();
  /** By suffix, with its dot. */
  private readonly wildcards = new Map<string, Site<T>>();
  private longestWildcard = 0;
  private readonly anyHost = new Site<T>();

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
        this.add({ route, value, pattern }, (text) => text);
      }
    }
  }

  /** A table of the same routes, whose literal segments have been through `spell`. */
  respelt(spell: (text: string) => string): RouteTable<T> {
    const table = new RouteTable<T>([], () => undefined as never);
    for (const { route, value, pattern } of this.claims) table.add({ route, value, pattern }, spell);
    return table;
  }

  /** The route that gets a target, and then those that lost that place to it. */
  routesAt(host: string, target: string): Route[] {
    return this.search(host, target, ({ route, losers = [] }) => [route, ...losers]) ?? [];
  }

  /** `target` has been through `resolveDotSegments`. */
  match(host: string, target: string): Match<T> | undefined {
    return this.search<Match<T> | null>(host, target, toMatch) ?? undefined;
  }

  /** Shows `visit` every route that fits, in order of precedence, until it returns something. */
  search<R>(host: string, target: string, visit: Visitor<Claim<T>, R>): R | undefined {
    if (!target.startsWith("/")) return undefined;
    if (this.exactHosts.size > 0 || this.wildcards.size > 0) {
      const found = this.searchSites(host, (site) => site.search(target, visit));
      if (found !== undefined) return found;
    }
    return this.anyHost.search(target, visit);
  }

  /** Whether some route names this host, exactly or by a wildcard. */
  namesHost(host: string): boolean {
    return this.searchSites(host, () => true) ?? false;
  }

  private searchSites<R>(host: string, look: (site: Site<T>) => R | undefined): R | undefined {
    const name = hostName(host);
    const exact = this.exactHosts.get(name);
    let found = exact && look(exact);
    let dot = name.indexOf(".", Math.max(1, name.length - this.longestWildcard));
    for (; dot >= 0 && found === undefined; dot = name.indexOf(".", dot + 1)) {
      const site = this.wildcards.get(name.slice(dot));
      found = site && look(site);
    }
    return found;
  }

  private add(claim: Claim<T>, spell: (text: string) => string): void {
    const { route, pattern } = claim;
    const site = this.siteFor(route.entry.application.routing.host);
    if (pattern) site.patterns ??= new Trie();
    const steps = pattern?.steps ?? segmentsOf(route.mount).map((text): Step => ({ kind: "literal", text }));
    const trie = (pattern && site.patterns) ?? site.prefixes;
    const node = trie.nodeFor(steps.map(({ kind, text }) => ({ kind, text: spell(text) })));
    if (node.value === undefined) {
      node.value = claim;
      this.claims.push(claim);
      return;
    }
    node.value.losers ??= [];
    node.value.losers.push(route);
    const { entry, mount } = claim.route;
    const subject = (entry.application.routing.host ?? "") + (claim.pattern?.text ?? (mount || "/"));
    this.clashes.push(clash("route", subject, node.value.route.entry, entry));
  }

  private siteFor(host: string | undefined): Site<T> {
    if (host === undefined) return this.anyHost;
    const wildcard = host.startsWith("*.");
    const sites = wildcard ? this.wildcards : this.exactHosts;
    const key = hostName(wildcard ? host.slice(1) : host);
    if (wildcard) this.longestWildcard = Math.max(this.longestWildcard, key.length);
    const site = sites.get(key) ?? new Site<T>();
    sites.set(key, site);
    return site;
  }
}
