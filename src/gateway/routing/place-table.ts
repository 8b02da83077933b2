import { type Clash, clash } from "./clash.js";
import { ConditionTree } from "./condition-tree.js";
import type { Pattern, Step } from "./pattern.js";
import { type ConditionSubject, RequestFacts } from "./request-facts.js";
import type { Route } from "./route.js";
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
export type TableSlot<T> = Candidate<T> | ConditionTree<Candidate<T>>;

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

/** The routes without a rule, in a trie of paths for each host. `RouteTable` extends it, so a lookup makes no further call. */
export class PlaceTable<T> {
  readonly clashes: Clash[] = [];
  /** Whether more than the host and the path may decide: some route has conditions, a rule or claims. */
  hasConditions = false;
  /** The candidates that won their place. */
  protected readonly candidates: Candidate<T>[] = [];
  readonly #exactHosts = new Map<string, Site<T>>();
  /** By suffix, with its dot. */
  readonly #wildcards = new Map<string, Site<T>>();
  #longestWildcard = 0;
  readonly #anyHost = new Site<T>();

  protected selectPlaced<R>(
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
    const found = this.searchSlots(host, target, visit);
    if (found !== undefined || !facts?.isPreflight) return found;
    facts.assumeUnannouncedHeaders();
    decisions.length = 0;
    return this.searchSlots(host, target, visit);
  }

  /** Every route without a rule whose host and path fit, whatever its conditions, in order of precedence. */
  candidatesFor(host: string, target: string): Candidate<T>[] {
    const slots: TableSlot<T>[] = [];
    this.searchSlots(host, target, (slot) => void slots.push(slot));
    return slots.flatMap((slot) => (slot instanceof ConditionTree ? slot.values : slot));
  }

  protected searchSlots<R>(host: string, target: string, visit: Visitor<TableSlot<T>, R>): R | undefined {
    if (!target.startsWith("/")) return undefined;
    if (this.#exactHosts.size > 0 || this.#wildcards.size > 0) {
      const found = this.#searchSites(host, (site) => site.search(target, visit));
      if (found !== undefined) return found;
    }
    return this.#anyHost.search(target, visit);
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

  protected add(candidate: Candidate<T>, spell: (text: string) => string): void {
    const { route, pattern, host } = candidate;
    const site = this.#siteFor(host);
    if (pattern) site.patterns ??= new Trie();
    const steps = pattern?.steps ?? segmentsOf(route.mount).map((text): Step => ({ kind: "literal", text }));
    const trie = (pattern && site.patterns) ?? site.prefixes;
    const node = trie.nodeFor(steps.map(({ kind, text }) => ({ kind, text: spell(text) })));
    const winner = this.#place(candidate, node);
    if (!winner) {
      this.candidates.push(candidate);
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
