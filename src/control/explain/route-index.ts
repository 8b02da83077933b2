import { Plan } from "../../gateway/plan.js";
import { AmbiguousPaths } from "../../gateway/routing/ambiguity.js";
import type { Clash } from "../../gateway/routing/clash.js";
import type { Pattern } from "../../gateway/routing/pattern.js";
import { Route } from "../../gateway/routing/route.js";
import type { RouteRule } from "../../gateway/routing/rules/rule.js";
import { placesOfTest } from "../../gateway/routing/rules/rule-places.js";
import { type Candidate, placesOf, RouteTable } from "../../gateway/routing/table.js";
import type { ApplicationEntry, Snapshot, TagOrigin } from "../../gateway/snapshot.js";
import { STAGES } from "../../stages/list.js";
import { clashesOf } from "../snapshot.js";
import { describeCondition, describeTest } from "./conditions.js";
import type { RouteView } from "./types.js";

/** One place at which an application is reached, like a `location` of nginx: its prefix, or one of its patterns. */
export interface Location {
  readonly route: Route;
  readonly pattern: Pattern | undefined;
  readonly host?: string | undefined;
  /** On a route that has a rule: the path of one of its alternatives. */
  readonly rulePath?: string | undefined;
}

/** A snapshot's route table, and all that went into it. */
export interface RouteIndex {
  readonly plan: Plan;
  readonly table: RouteTable<undefined>;
  readonly ambiguous: AmbiguousPaths<undefined>;
  readonly clashes: readonly Clash[];
  /** The applications that did not lose their name in a clash. */
  readonly inForce: ReadonlySet<ApplicationEntry>;
  readonly locations: readonly (Location & { readonly lost: Clash | undefined })[];
}

const indexes = new WeakMap<Snapshot, RouteIndex>();

export const viewOfOrigin = (
  origin: TagOrigin | undefined,
): Pick<RouteView, "service" | "tag" | "refusal"> =>
  origin ? { service: origin.service, tag: origin.tag, refusal: origin.refusal } : {};

/** The listeners and the scheme that a rule is bound to. They are no part of its text. */
function listenersIn({ test }: RouteRule): string[] {
  const parts = test.kind === "all" ? test.of : [test];
  return parts.flatMap((part) =>
    part.kind === "listener" || part.kind === "scheme" ? describeTest(part) : [],
  );
}

export function viewOf({ route, pattern, host, rulePath }: Location): RouteView {
  const { entry, mount, rule } = route;
  const conditions = [...(rule ? listenersIn(rule) : []), ...route.conditions.map(describeCondition)];
  return {
    application: entry.name,
    source: entry.source.name,
    type: rule ? "rule" : entry.application.routing.type,
    host,
    path: pattern?.text ?? (rulePath || mount || "/"),
    ...(conditions.length > 0 && { conditions }),
    ...(rule && { rule: rule.text, priority: rule.priority }),
    ...viewOfOrigin(entry.origin),
  };
}

/** A rule is listed once, however many hosts and paths it names. */
function locationsOf(route: Route): Location[] {
  if (!route.rule) return placesOf(route).map((place) => ({ route, ...place }));
  const [first] = placesOfTest(route.rule.test);
  return [{ route, pattern: undefined, host: first?.host, rulePath: first?.path }];
}

export function routeIndexOf(snapshot: Snapshot): RouteIndex {
  const routeIndex = indexes.get(snapshot) ?? build(snapshot);
  indexes.set(snapshot, routeIndex);
  return routeIndex;
}

function build(snapshot: Snapshot): RouteIndex {
  const entries = snapshot.applications;
  const routes = new Map<ApplicationEntry, Route>();
  const plan = new Plan(STAGES, snapshot);
  const table = new RouteTable(entries, (route) => void routes.set(route.entry, route), plan);
  const clashes = new Map(table.clashes.map((it) => [`${it.kind}\n${it.loser.name}\n${it.subject}`, it]));
  const locations = entries.flatMap((entry) => {
    const route = routes.get(entry) ?? new Route(entry);
    return locationsOf(route).map((location) => {
      const { application, host = "", path, rule } = viewOf(location);
      const [kind, subject] = routes.has(entry) ? ["route", rule ?? host + path] : ["name", application];
      return { ...location, lost: clashes.get(`${kind}\n${application}\n${subject}`) };
    });
  });
  return {
    plan,
    table,
    ambiguous: new AmbiguousPaths(table, plan),
    clashes: clashesOf(table, plan),
    inForce: new Set(routes.keys()),
    locations,
  };
}

/** Every location whose host and path fit, in order of precedence. A route counts once, under the host that fits best. */
export function locationsFor(
  table: RouteTable<undefined>,
  host: string,
  target: string,
): Candidate<undefined>[] {
  const seen = new Set<Route | Pattern>();
  return table.candidatesFor(host, target).filter(({ route, pattern }) => {
    const key = pattern ?? route;
    return !seen.has(key) && seen.add(key);
  });
}
