import { hasStricterGuard, type Plan, type PlannedStage } from "../plan.js";
import { serversOf } from "./backend-places.js";
import { PASSED_OVER, PassedOverRoutes } from "./passed-over.js";
import { foldCase, otherReadings } from "./readings.js";
import type { ConditionSubject } from "./request-facts.js";
import type { Route } from "./route.js";
import { hasOtherSpelling } from "./rules/prepared-rule.js";
import { hasStrayPercent, targetForRule } from "./rules/rule-path.js";
import { withSeamsOpened } from "./rules/seams.js";
import type { Candidate, Decision, Match, RouteTable } from "./table.js";
import { pathOf } from "./target.js";

const AMBIGUOUS_PATH = "the backend could read this path as one that is more closely guarded";

/** A path without these has one reading, which is in lower case. */
const MAY_BE_AMBIGUOUS = /[A-Z%;\\\x80-\xff]|\.(?:\/|$)|.\/\//;
/** Unlike our own routes, rules may tell a path from one with more slashes at its start or its end. */
const OUTER_SLASHES = /^\/\/|.\/$/;
const NONE: readonly Route[] = [];

/** Why a request may not take the route that it has matched. */
export interface GuardBypass {
  readonly status: number;
  readonly msg: string;
  readonly reason: string;
  /** The guarded route that passed it over, if that is the cause. Clients are not told. */
  readonly guarded?: Route;
}

const AMBIGUOUS: GuardBypass = { status: 400, msg: "bad request", reason: AMBIGUOUS_PATH };

/**
 * Backends disagree on what a path means: to some, `/ADMIN`, `/admin;x` and `/admin%2Fx` all lie under `/admin`.
 * Where an open route and a guarded one share a backend, such a path would get past the guard. So would a request
 * that fails the guarded route's conditions.
 */
export class AmbiguousPaths<T> {
  readonly #table: RouteTable<T>;
  readonly #plan: Plan;
  readonly #passedOver: PassedOverRoutes;
  /** The routes that share a backend with a guarded one. No other request is looked at. */
  readonly #exposed = new Set<Route>();
  /** Whether a guarded route has a letter that a path in lower case would fit too. */
  #hasCapitals = false;
  /** Of the exposed routes that have steps, those steps that may strip a prefix. */
  readonly #stripping = new Map<Route, readonly PlannedStage[][]>();
  #ignoringCase: RouteTable<T> | undefined;

  constructor(table: RouteTable<T>, plan: Plan) {
    this.#table = table;
    this.#plan = plan;
    this.#passedOver = new PassedOverRoutes(plan);
    const guarded = table.routes.filter(({ entry }) => plan.guardsOf(entry).length > 0);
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
    if (table.hasRules && this.#exposed.size > 0)
      this.#hasCapitals ||= [...guarded, ...this.#exposed].some(
        ({ rule }) => rule && hasOtherSpelling(rule.test),
      );
  }

  /** Whether the backend of `route` also serves another route that has a guard. */
  isExposed(route: Route): boolean {
    return this.#exposed.size > 0 && this.#exposed.has(route);
  }

  /**
   * What a request for an exposed route needs beyond that route's own guards: nothing, a token that also opens the
   * applications named, or to be refused.
   */
  judge(
    host: string,
    target: string,
    request: ConditionSubject,
    match: Match<T>,
    decisions: readonly Decision<T>[] | undefined,
  ): readonly string[] | GuardBypass | undefined {
    const passed = decisions?.length ? this.#passedOver.judge(decisions, match) : undefined;
    if (passed?.refusedFor)
      return { status: 403, msg: "forbidden", reason: PASSED_OVER, guarded: passed.refusedFor };
    const rivals = this.#rivals(host, target, request, match.route);
    if (!rivals) return AMBIGUOUS;
    if (rivals.length === 0) return passed?.rivals.length ? passed.rivals : undefined;
    const own = this.#plan.guardsOf(match.route.entry);
    const toCheck = new Set(passed?.rivals);
    for (const { entry } of rivals) {
      const guards = this.#plan.guardsOf(entry);
      if (hasStricterGuard(guards, own)) return AMBIGUOUS;
      if (guards.some(({ stage }) => stage.guard?.checksRivals)) toCheck.add(entry.name);
    }
    return [...toCheck];
  }

  #withSeamsOpened(path: string, route: Route): string[] | undefined {
    let steps = this.#stripping.get(route);
    if (!steps) {
      steps = (route.entry.branches ?? [route.entry])
        .map((entry) => this.#plan.stagesOf(entry).filter(({ stage }) => stage.strippedFrom))
        .filter(({ length }) => length > 0);
      this.#stripping.set(route, steps);
    }
    if (steps.length === 0) return undefined;
    const read = route.rule ? targetForRule(path, route.rule) : path;
    // Each part of a split strips in its own way, and any of them may get the request.
    let opened: string[] | undefined;
    for (const ofPart of steps) {
      const found = withSeamsOpened(read, ofPart);
      if (found !== undefined) opened = [...(opened ?? []), found];
    }
    return opened;
  }

  /** The other routes to the backend of `route` that this request selects in some common reading of its path. */
  #rivals(
    host: string,
    target: string,
    request: ConditionSubject,
    route: Route,
  ): readonly Route[] | undefined {
    const path = pathOf(target);
    const mayBeAmbiguous =
      this.#hasCapitals || MAY_BE_AMBIGUOUS.test(path) || (this.#table.hasRules && OUTER_SLASHES.test(path));
    const opened = route.entry.steps && this.#withSeamsOpened(path, route);
    if (!mayBeAmbiguous && !opened) return NONE;
    this.#ignoringCase ??= this.#table.folded();
    const found = new Set<Route>();
    const passedAsSpelt = route.rule
      ? hasStrayPercent(path)
      : route.patterns.length === 0 && route.prefix !== route.mount;
    const readings = otherReadings(path, passedAsSpelt);
    if (!readings) return undefined;
    for (const each of opened ?? []) {
      const ofOpened = otherReadings(each, false);
      if (!ofOpened) return undefined;
      for (const reading of ofOpened) readings.add(reading);
    }
    // Such a rule takes `%2F` for a slash, and its backend may not.
    if (route.rule?.decodesPath) readings.add(path.replace(/%(?=2f)/gi, "%25"));
    const query = target.slice(path.length);
    for (const reading of readings) {
      // A reading may leave the route's own paths. Its prefix is then taken to reach the backend as it was read.
      const upstreamTarget = route.forward(reading) ?? route.base + reading;
      const selectIn = (table: RouteTable<T>, spelling: string): Candidate<T> | undefined => {
        const decisions: Decision<T>[] = [];
        const winner = table.select(host, spelling + query, request, decisions, (candidate) => candidate);
        const { refusedFor } = this.#passedOver.judge(decisions, { route, upstreamTarget });
        if (refusedFor) found.add(refusedFor);
        // That tags have the plain spelling on one host must not open the others to the guarded backend.
        if (winner?.route.entry.origin?.claims && !route.entry.origin?.claims) {
          const hidden = table.routeWithoutTags(host, spelling + query, request);
          if (hidden) found.add(hidden);
        }
        return winner;
      };
      const exact = selectIn(this.#table, reading);
      if (exact) found.add(exact.route);
      const winner = selectIn(this.#ignoringCase, foldCase(reading));
      const folded = winner ? [winner.route, ...(winner.losers ?? [])] : [];
      // Whoever gives `/a` and `/A` to two routes knows that the backend tells them apart.
      if (!folded.includes(route)) for (const other of folded) found.add(other);
    }
    const servers = serversOf(route);
    return [...found].filter(
      (other) => other !== route && serversOf(other).some((it) => servers.includes(it)),
    );
  }
}
