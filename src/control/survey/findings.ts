import { groupBy } from "../../registry/catalog/compare.js";
import { problemLines } from "../../sources/tags/problem-lines.js";
import { routeIndexOf } from "../explain/route-index.js";
import { routesOf } from "../explain/routes.js";
import type { InstanceView, ListedRoute } from "../explain/types.js";
import { NO_MESH } from "../registry/queries.js";
import type { SourceReport } from "../report.js";
import { dialectsOff } from "./dialects-off.js";
import { overlapsOf } from "./overlaps.js";
import type { Survey } from "./survey.js";

/** One application or TCP route that would be served. */
export interface CheckedRoute {
  /** One for each of its hosts and patterns. */
  readonly places: readonly ListedRoute[];
  /** The stages that keep clients out. */
  readonly guards: readonly string[];
  readonly instances: readonly InstanceView[];
}

export interface TagFinding {
  /** Absent where no single route is meant. */
  readonly route?: string;
  readonly tag?: string | undefined;
  readonly message: string;
  /** Set on a refused route whose requests get 503, and so do not fall to another route. */
  readonly answers503?: boolean;
}

export interface CheckedService {
  readonly service: string;
  readonly served: CheckedRoute[];
  readonly refused: TagFinding[];
  readonly warnings: TagFinding[];
}

/** What `check -tags` prints. */
export interface TagCheck {
  readonly registry: string;
  readonly services: readonly CheckedService[];
  /** These two hold what is said of no single service. */
  readonly errors: readonly string[];
  readonly warnings: readonly string[];
  readonly counts: Readonly<Record<"services" | "served" | "refused" | "warnings", number>>;
}

/** What a source says beside its report on tags. */
function otherLines({ title, problems, warnings, tags }: SourceReport): string[] {
  const told = new Set(tags && [...problemLines(tags, "error"), ...problemLines(tags, "warning")]);
  return [...problems, ...warnings].filter((line) => !told.has(line)).map((line) => `${title}: ${line}`);
}

export async function findingsOf(survey: Survey): Promise<TagCheck> {
  const { snapshot, running } = survey;
  const byName = new Map<string, CheckedService>();
  const of = (service: string): CheckedService => {
    const checked = byName.get(service) ?? { service, served: [], refused: [], warnings: [] };
    byName.set(service, checked);
    return checked;
  };

  const { sources } = running.report();
  for (const { refused = [], problems = [] } of sources.flatMap(({ tags }) => tags ?? [])) {
    for (const { service, name, refusal, answers503 } of refused)
      of(service).refused.push({ route: name, ...refusal, answers503 });
    for (const { service, severity, tag, message } of problems)
      of(service)[severity === "error" ? "refused" : "warnings"].push({ tag, message });
  }

  const index = routeIndexOf(snapshot);
  const list = await routesOf(survey);
  const overlaps = overlapsOf(index);
  const placesByName = groupBy(list.routes, ({ source, application }) => `${source} ${application}`);
  const clashes = groupBy(index.clashes, ({ loser }) => `${loser.source} ${loser.name}`);
  const instancesByName = new Map(list.instances.map((each) => [each.application, each.instances]));
  for (const entry of [...snapshot.applications, ...(snapshot.tcp ?? [])]) {
    const { name: route, source, origin, application, group } = entry;
    const service = origin?.service ?? application.backend?.service;
    if (source.trust || origin?.refusal || service === undefined) continue;
    const warn = (message: string): void =>
      void of(service).warnings.push({ route, tag: origin?.tag, message });
    const key = `${source.name} ${route}`;
    for (const { message } of clashes.get(key) ?? []) warn(message);
    const places = (placesByName.get(key) ?? []).filter(({ lostTo }) => !lostTo);
    if (places.length === 0) continue;
    if (application.backend?.connect && !survey.hasMesh) {
      of(service).refused.push({ route, tag: origin?.tag, message: NO_MESH, answers503: true });
      continue;
    }
    for (const message of overlaps.get(route) ?? []) warn(message);
    const instances = instancesByName.get(route) ?? [];
    // The group of any part names all services of a divided pool.
    const pool = group ?? ("branches" in entry ? entry.branches?.[0]?.group : undefined);
    if (pool !== undefined && instances.every(({ state }) => state === "out"))
      warn("no instance can take its requests now");
    const guards =
      "listener" in entry
        ? (places[0]?.stages ?? []).filter((name) => name === "allow" || name === "deny")
        : index.plan.guardsOf(entry).map(({ stage, step }) => step?.title ?? stage.name);
    of(service).served.push({ places, guards: [...new Set(guards)], instances });
    // A pool of Fabio's may span services, and each of them is served by it.
    const pooled = pool === undefined ? [] : (running.describeGroup(pool)?.selector.services ?? []);
    const checked = of(service).served.at(-1) as CheckedRoute;
    for (const other of pooled)
      if (other.toLowerCase() !== service.toLowerCase()) of(other).served.push(checked);
  }

  const services = [...byName.values()].sort((a, b) => (a.service < b.service ? -1 : 1));
  const warnings = [
    ...dialectsOff(survey.config, survey.services),
    ...survey.canaryProblems,
    ...sources.flatMap(otherLines),
  ];
  const counts = {
    services: services.length,
    served: new Set(services.flatMap(({ served }) => served)).size,
    refused: services.flatMap(({ refused }) => refused).length,
    warnings: services.flatMap((each) => each.warnings).length + warnings.length,
  };
  return { registry: survey.registry, services, errors: survey.gaps, warnings, counts };
}
