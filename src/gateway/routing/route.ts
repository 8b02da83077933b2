import type { ApplicationEntry } from "../snapshot.js";
import { type Condition, conditionsOf } from "./conditions.js";
import { Pattern, type Place } from "./pattern.js";
import { mergeQueries } from "./query.js";
import type { RouteRule } from "./rules/rule.js";
import { targetForRule, withoutEndSlash } from "./rules/rule-path.js";
import { afterPrefix, toPrefix } from "./spelling.js";
import { pathEnd } from "./target.js";
import { Trie } from "./trie.js";

const NONE: readonly never[] = [];

/** What maps a link of the backend to a public one: its base paths and the patterns, the most specific first. */
interface Backwards {
  readonly bases: string[];
  readonly patterns: Pattern[];
}

/** How one application's public paths map to its backend's, and back. */
export class Route {
  readonly entry: ApplicationEntry;
  /** With one, the route has no `mount` and no patterns. */
  readonly rule: RouteRule | undefined;
  readonly conditions: readonly Condition[];
  /** Where the application has several backends: this route as it leads to each. */
  readonly branches: readonly Route[];
  /** The path that the application is published under; empty for the root and for patterns. */
  readonly mount: string;
  /** What is stripped from requests: `mount`, or nothing. */
  readonly prefix: string;
  /** Sorted, so that the order in the file never matters. Empty unless the routing type is `pattern`. */
  readonly patterns: readonly Pattern[];
  /** The start of every upstream target that came from `urls[0]`, without a trailing slash. Empty for a service. */
  readonly basePath: string;
  /** Whether the backend is asked under the client's own host and path. */
  readonly passesUrlOn: boolean;
  /** The backend's own path as configured, and without its trailing slash. */
  readonly #home: string;
  readonly #base: string;
  #backwards: Backwards | undefined;
  #patternTrie: Trie<Pattern> | undefined;

  constructor(entry: ApplicationEntry) {
    const { routing, backend } = entry.application;
    const url = backend?.urls[0];
    this.entry = entry;
    this.rule = entry.rule;
    this.conditions = conditionsOf(entry);
    this.branches = entry.branches?.map((branch) => new Route(branch)) ?? NONE;
    this.mount = routing.type === "path" ? toPrefix(routing.path) : "";
    this.prefix = routing.strip_prefix ? this.mount : "";
    this.patterns = Object.entries(routing.patterns ?? {})
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([text, target]) => new Pattern(text, target));
    this.#home = url === undefined ? (backend?.path ?? "/") : new URL(url).pathname;
    this.#base = withoutEndSlash(this.#home);
    this.basePath = url === undefined ? "" : this.#base;
    this.passesUrlOn = backend?.preserve_host === true && this.prefix === "" && this.onlyPrefixDiffers;
  }

  /** The hosts that its `routing` names. Empty: any host. */
  get hosts(): readonly string[] {
    return [this.entry.application.routing.host ?? []].flat();
  }

  /** What every upstream target begins with: the backend's own path, without a trailing slash. */
  get base(): string {
    return this.#base;
  }

  /** The upstream target for a target whose first `restAt` characters matched `mount`. */
  forwardPrefix(target: string, restAt: number): string {
    if (this.prefix === this.mount) {
      const rest = this.rule ? targetForRule(target, this.rule) : target.slice(restAt);
      return (rest.startsWith("/") ? this.#base : this.#home) + rest;
    }
    // A backend could take `//mount/x` for the path `/x` on the host `mount`.
    return this.#base + (target.startsWith("//") ? target.replace(/^\/+/, "/") : target);
  }

  forwardPattern(pattern: Pattern, captured: readonly string[], clientQuery: string): string | undefined {
    const place = pattern.forward(captured);
    if (!place) return undefined;
    const query = place.query === "" ? clientQuery : mergeQueries(place.query, clientQuery);
    return this.#base + place.path + (query === "" ? "" : `?${query}`);
  }

  /** The upstream target for a public one that a request names, or undefined if this route does not serve it. */
  forward(target: string): string | undefined {
    const end = pathEnd(target);
    if (this.patterns.length === 0) {
      const rest = afterPrefix(target.slice(0, end), this.mount);
      return rest === undefined ? undefined : this.forwardPrefix(target, end - rest.length);
    }
    if (!this.#patternTrie) {
      this.#patternTrie = new Trie();
      for (const pattern of this.patterns) this.#patternTrie.nodeFor(pattern.steps).add(pattern);
    }
    return this.#patternTrie.patterns(target, 0, end, [], (pattern, _target, _restAt, captured) =>
      this.forwardPattern(pattern, captured, target.slice(end + 1)),
    );
  }

  /** Whether the backend has no path of its own, so that `prefix` alone turns each of its paths into the public one. */
  get onlyPrefixDiffers(): boolean {
    return this.onlyBase === "";
  }

  /** The backend's own path, if all its URLs share one and no pattern rearranges what follows it. */
  get onlyBase(): string | undefined {
    const { bases } = this.#prepareBackwards();
    return this.patterns.length === 0 && bases.length === 1 ? bases[0] : undefined;
  }

  /** The public place of one at the backend, or undefined if this route does not publish it. */
  backward(link: Place): Place | undefined {
    const path = this.#belowBase(link.path);
    if (path === undefined) return undefined;
    if (this.patterns.length === 0) return { path: this.prefix + path || "/", query: link.query };
    for (const pattern of this.#prepareBackwards().patterns) {
      const place = pattern.backward({ path: path || "/", query: link.query });
      if (place) return place;
    }
    return undefined;
  }

  /** The public `Path` of a cookie that the backend scoped to `path`. */
  cookiePath(path: string): string {
    if (path === "/" || !path.startsWith("/")) return path;
    const { bases } = this.#prepareBackwards();
    const coversAll = bases.some((base) => afterPrefix(base, withoutEndSlash(path)) !== undefined);
    const rest = this.#belowBase(path) ?? (coversAll ? "" : path);
    if (this.patterns.length === 0) return this.prefix + rest || "/";
    return coversAll ? "/" : (this.backward({ path, query: "" })?.path ?? path);
  }

  #belowBase(path: string): string | undefined {
    for (const base of this.#prepareBackwards().bases) {
      const rest = afterPrefix(path, base);
      if (rest !== undefined) return rest;
    }
    return undefined;
  }

  /** Left until the first link, which keeps a large table quick to build. */
  #prepareBackwards(): Backwards {
    if (this.#backwards) return this.#backwards;
    const paths = (this.entry.application.backend?.urls ?? []).map((url) =>
      withoutEndSlash(new URL(url).pathname),
    );
    this.#backwards = {
      bases: [...new Set([this.#base, ...paths])].sort((a, b) => b.length - a.length),
      patterns: this.patterns.toSorted((a, b) => b.specificity - a.specificity),
    };
    return this.#backwards;
  }
}
