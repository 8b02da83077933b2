import type { Backend } from "../../config/schema.js";
import { accessOf } from "../../stages/auth/policy.js";
import { quotaOf } from "../../stages/rate-limit/quota.js";
import type { ApplicationEntry, Snapshot } from "../snapshot.js";
import { foldCase, otherReadings } from "./readings.js";
import type { Route } from "./route.js";
import type { RouteTable } from "./table.js";
import { pathEnd } from "./target.js";

type Guards = Pick<Snapshot, "authentication" | "rateLimiting">;

export const AMBIGUOUS_PATH = "the backend could read this path as one that is more closely guarded";

/** A path without these has one reading, which is in lower case. */
const MAY_BE_AMBIGUOUS = /[A-Z%;\\\x80-\xff]|\.(?:\/|$)|.\/\//;
const NONE: readonly Route[] = [];

/**
 * Backends disagree on what a path means: to some, `/ADMIN`, `/admin;x` and `/admin%2Fx` all lie under `/admin`.
 * Where an open route and a guarded one share a backend, such a path would get past the guard.
 */
export class AmbiguousPaths<T> {
  readonly #table: RouteTable<T>;
  readonly #guards: Guards;
  /** The routes that share a backend with a guarded one. No other request is looked at. */
  readonly #exposed = new Set<Route>();
  /** Whether a guarded route has a letter that a path in lower case would fit too. */
  #hasCapitals = false;
  #ignoringCase: RouteTable<T> | undefined;

  constructor(table: RouteTable<T>, guards: Guards) {
    this.#table = table;
    this.#guards = guards;
    const guarded = table.routes.filter(({ entry }) => this.#needsToken(entry) || this.#quotaOf(entry));
    if (guarded.length === 0) return;
    const holders = new Map<string, Route | "several">();
    for (const route of guarded) {
      for (const server of serversOf(route)) holders.set(server, holders.has(server) ? "several" : route);
      const paths = [route.mount, ...route.patterns.map(({ text }) => text)];
      this.#hasCapitals ||= paths.some((path) => /[A-Z%]/.test(path));
    }
    for (const route of table.routes) {
      if (serversOf(route).some((server) => (holders.get(server) ?? route) !== route))
        this.#exposed.add(route);
    }
  }

  /** Whether the backend of `route` also serves another route that has a guard. */
  isExposed(route: Route): boolean {
    return this.#exposed.size > 0 && this.#exposed.has(route);
  }

  /**
   * What a request for an exposed route needs beyond that route's own guards: nothing, a token that also opens the
   * applications named, or to be refused.
   */
  judge(host: string, target: string, route: Route): readonly string[] | "refuse" | undefined {
    const rivals = this.#rivals(host, target, route);
    if (rivals?.length === 0) return undefined;
    if (!rivals || rivals.some((rival) => this.#isMoreGuarded(rival, route))) return "refuse";
    return rivals.filter(({ entry }) => this.#needsToken(entry)).map(({ entry }) => entry.name);
  }

  /** The other routes to the backend of `route` that this target selects in some common reading. */
  #rivals(host: string, target: string, route: Route): readonly Route[] | undefined {
    const path = target.slice(0, pathEnd(target));
    if (!this.#hasCapitals && !MAY_BE_AMBIGUOUS.test(path)) return NONE;
    this.#ignoringCase ??= this.#table.respelt(foldCase);
    const found = new Set<Route>();
    const passedAsSpelt = route.patterns.length === 0 && route.prefix !== route.mount;
    const readings = otherReadings(path, passedAsSpelt);
    if (!readings) return undefined;
    for (const reading of readings) {
      const exact = this.#table.routesAt(host, reading).slice(0, 1);
      const folded = this.#ignoringCase.routesAt(host, foldCase(reading));
      // Whoever gives `/a` and `/A` to two routes knows that the backend tells them apart.
      for (const other of folded.includes(route) ? exact : [...exact, ...folded]) found.add(other);
    }
    const servers = serversOf(route);
    return [...found].filter(
      (other) => other !== route && serversOf(other).some((it) => servers.includes(it)),
    );
  }

  /** Whether `rival` has a guard that `route` lacks, or a stricter quota. */
  #isMoreGuarded({ entry: rival }: Route, { entry: own }: Route): boolean {
    if (this.#needsToken(rival) && !this.#needsToken(own)) return true;
    const [theirs, ours] = [this.#quotaOf(rival), this.#quotaOf(own)];
    if (!theirs || !ours) return theirs !== undefined;
    return theirs.burst < ours.burst || theirs.burst / theirs.windowMs < ours.burst / ours.windowMs;
  }

  #needsToken(entry: ApplicationEntry): boolean {
    const { authentication } = this.#guards;
    return authentication !== undefined && accessOf(entry, authentication) === "required";
  }

  #quotaOf(entry: ApplicationEntry): ReturnType<typeof quotaOf> {
    return quotaOf(entry, this.#guards.rateLimiting);
  }
}

const servers = new WeakMap<Backend, string[]>();

/** Names that are equal for two routes to one backend. */
function serversOf({ entry }: Route): string[] {
  const { backend } = entry.application;
  const names =
    servers.get(backend) ?? backend.urls.map(serverOfUrl).concat(backend.service?.toLowerCase() ?? []);
  servers.set(backend, names);
  return names;
}

function serverOfUrl(text: string): string {
  const { hostname, port, protocol } = new URL(text);
  const name = hostname.replace(/\.$/, "");
  const service = /([^.]+)\.service\.(?:[^.]+\.)?consul$/.exec(name)?.[1];
  const host = name === "localhost" || name === "[::1]" ? "127.0.0.1" : name;
  return service ?? `${host}:${port || (protocol === "https:" ? 443 : 80)}`;
}
