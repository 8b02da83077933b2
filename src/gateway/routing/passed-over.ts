import { hasStricterGuard, type Plan } from "../plan.js";
import { backendPlacesOf, serversOf } from "./backend-places.js";
import { type Condition, holds, isExact } from "./conditions.js";
import { foldCase } from "./readings.js";
import { hasOverrideHeader, type RequestFacts } from "./request-facts.js";
import type { Route } from "./route.js";
import { canonicalPath } from "./spelling.js";
import { type Candidate, type Decision, type Match, upstreamTargetOf } from "./table.js";
import { pathEnd } from "./target.js";

export const PASSED_OVER =
  "the request does not meet the conditions of a guarded route, and would reach the same backend and path with fewer guards";

/** Guarded routes that are alike in all that a request is judged by, so that thousands cost as much as one. */
interface GuardedGroup {
  /** Any of them. They map a public path in the same way, and name the same methods and listeners. */
  readonly sample: Candidate<unknown>;
  /** False if the other route has all their guards, so that only a token's scope may tell them apart. */
  readonly isStricter: boolean;
  /** The first of them at each place, by the server and the backend's own path. */
  readonly byPlace: Map<string, Route>;
}

export interface PassedOverVerdict {
  /** The guarded route because of which the request is refused. */
  readonly refusedFor?: Route;
  /** The applications that the token must open too. */
  readonly rivals: readonly string[];
}

const comparable = (path: string): string => foldCase(canonicalPath(path)).replace(/\/$/, "");

/** What follows the backend's own path. */
const restOf = (route: Route, upstreamTarget: string): string =>
  comparable(upstreamTarget.slice(route.base.length, pathEnd(upstreamTarget)));

/**
 * A client chooses its method, headers and query. So by failing a guarded route's conditions, it could fall through to
 * an open route and reach the same place at the backend.
 */
export class PassedOverRoutes {
  readonly #plan: Plan;
  /** For the routes at one host and path, and then by the route that takes a request after them. */
  readonly #groups = new WeakMap<object, Map<Route, readonly GuardedGroup[]>>();

  constructor(plan: Plan) {
    this.#plan = plan;
  }

  /** `decisions` are those of the lookup that led to `match`. */
  judge(
    decisions: readonly Decision<unknown>[],
    { route, upstreamTarget }: Pick<Match<unknown>, "route" | "upstreamTarget">,
  ): PassedOverVerdict {
    const rivals: string[] = [];
    for (const decision of decisions) {
      if (decision.tree.values.length === 0) continue;
      const isBeside = decision.chosen?.route === route;
      const alsoMeant = isBeside ? this.#alsoMeant(decision, route) : [];
      for (const group of [...this.#groupsAt(decision, route), ...alsoMeant]) {
        if (isMeantFor(route, group.sample.route, decision.facts, isBeside)) continue;
        const guarded = reachedIn(group, decision, route, upstreamTarget);
        if (guarded && group.isStricter) return { refusedFor: guarded, rivals };
        if (guarded && !isBeside) rivals.push(guarded.entry.name);
      }
    }
    return { rivals };
  }

  /**
   * Beside `route`, one that asks for another exact value is an alternative to it, as one tenant is to another. Which
   * of the two comes first is an accident of their names, so it does not count as passed over.
   */
  #groupsAt({ tree, chosen }: Decision<unknown>, route: Route): readonly GuardedGroup[] {
    const byRoute = this.#groups.get(tree) ?? new Map<Route, readonly GuardedGroup[]>();
    this.#groups.set(tree, byRoute);
    const passed = (): Candidate<unknown>[] =>
      chosen?.route === route ? tree.compatibleBefore(chosen, route.conditions) : tree.values;
    const groups = byRoute.get(route) ?? this.#group(passed(), route);
    byRoute.set(route, groups);
    return groups;
  }

  /** A request that names two tenants fits both routes, and the backend may believe either value. */
  #alsoMeant({ tree, facts }: Decision<unknown>, route: Route): GuardedGroup[] {
    const repeated = route.conditions.filter(isExact).filter((it) => facts.valuesOf(it).length > 1);
    if (repeated.length === 0) return [];
    const asksOtherwise = (condition: Condition): boolean =>
      isExact(condition) &&
      repeated.some(
        ({ kind, key, value }) =>
          kind === condition.kind && key === condition.key && value !== condition.value,
      );
    return this.#group(
      tree.findAll(facts).filter((other) => other.route.conditions.some(asksOtherwise)),
      route,
    );
  }

  #group(candidates: readonly Candidate<unknown>[], route: Route): GuardedGroup[] {
    const servers = serversOf(route);
    const own = this.#plan.guardsOf(route.entry);
    const groups = new Map<string, GuardedGroup>();
    for (const candidate of candidates) {
      const { route: other, pattern } = candidate;
      const places = backendPlacesOf(other).filter(({ server }) => servers.includes(server));
      const guards = places.length > 0 ? this.#plan.guardsOf(other.entry) : [];
      const isStricter = hasStricterGuard(guards, own);
      if (!isStricter && !guards.some(({ stage }) => stage.guard?.checksRivals)) continue;
      const target = pattern && [pattern.text, other.entry.application.routing.patterns?.[pattern.text]];
      const key = JSON.stringify([
        isStricter,
        other.prefix,
        target,
        other.conditions.filter((it) => "anyOf" in it),
      ]);
      const group = groups.get(key) ?? { sample: candidate, isStricter, byPlace: new Map<string, Route>() };
      groups.set(key, group);
      for (const { server, base } of places) {
        const place = `${server} ${comparable(base)}`;
        if (!group.byPlace.has(place)) group.byPlace.set(place, other);
      }
    }
    return [...groups.values()];
  }
}

/** The route of the group that would have sent the request to a server and path to which `route` may send it. */
function reachedIn(
  { sample, byPlace }: GuardedGroup,
  { target, restAt, captured }: Decision<unknown>,
  route: Route,
  upstreamTarget: string,
): Route | undefined {
  const guardedTarget = upstreamTargetOf(sample, target, restAt, captured);
  if (guardedTarget === undefined) return undefined;
  // Steps may rewrite the path to any other.
  if (route.entry.steps?.length) return byPlace.values().next().value;
  const guardedRest = restOf(sample.route, guardedTarget);
  const rest = restOf(route, upstreamTarget);
  for (const { server, base } of backendPlacesOf(route)) {
    const path = comparable(base) + rest;
    if (!path.endsWith(guardedRest)) continue;
    const guarded = byPlace.get(`${server} ${path.slice(0, path.length - guardedRest.length)}`);
    if (guarded) return guarded;
  }
  return undefined;
}

/**
 * Whether the configuration sets this request apart from those of the guarded route on purpose: open reads beside
 * guarded writes, or an open listener beside a guarded one. `isBeside` says that the two share their host and path.
 */
function isMeantFor(route: Route, guarded: Route, facts: RequestFacts, isBeside: boolean): boolean {
  const fails = (kind: Condition["kind"]): boolean =>
    guarded.conditions.some((condition) => condition.kind === kind && !holds(condition, facts));
  const names = (kind: Condition["kind"]): boolean => route.conditions.some((it) => it.kind === kind);
  if (isBeside && names("listener") && fails("listener")) return true;
  if (!fails("method") || overridesMethod(facts)) return false;
  const isRead = facts.method === "GET" || facts.method === "HEAD";
  return isRead ? isBeside || names("method") : isBeside && names("method");
}

const overridesMethod = (facts: RequestFacts): boolean =>
  hasOverrideHeader(facts.request) || facts.valuesOf({ kind: "query", key: "_method" }).length > 0;
