import type { ApplicationEntry } from "../gateway/snapshot.js";
import type { Selector } from "../sources/selector.js";
import type { TagProblem } from "../sources/tags/dialect.js";

interface RouteToServices {
  readonly entry: ApplicationEntry;
  readonly selector: Selector | undefined;
}

/** A warning, and the name of the source whose tag it is about. */
export interface SideDoor {
  readonly source: string;
  readonly problem: TagProblem;
}

/** The steps that decide who may come in. */
const GATES = new Set(["allow_deny", "basic_auth", "forward_auth"]);

/** A refused route may have been refused for the very guard that it asks for. */
const keepsOut = ({ origin, steps }: ApplicationEntry): boolean =>
  origin?.refusal !== undefined || (steps?.some(({ stage }) => GATES.has(stage)) ?? false);

const isByName = ({ source, origin }: ApplicationEntry): boolean =>
  source.name === "discovery" && !origin?.claims && !origin?.refusal;

/** Finds the services that Fabio's or Traefik's tags guard, and that are also served by name, without that guard. */
export function sideDoorsIn(routes: readonly RouteToServices[]): SideDoor[] {
  const guarded = routes.filter(({ entry }) => entry.rule && keepsOut(entry));
  if (guarded.length === 0) return [];
  const byName = new Set(
    routes.flatMap(({ entry, selector }) =>
      isByName(entry) ? (selector?.services.map((name) => name.toLowerCase()) ?? []) : [],
    ),
  );
  const message =
    'guards only its own route, and the service is also served by its name and IDs; take the tag of "discovery.tag" off it, or guard those routes too';
  return guarded.flatMap(({ entry: { source, origin }, selector }) => {
    if (!origin) return [];
    const tag = origin.refusal?.tag ?? origin.tag;
    // Each service is named once, however many routes it has.
    return (selector?.services ?? [origin.service])
      .filter((service) => byName.delete(service.toLowerCase()))
      .map((service) => ({ source: source.name, problem: { severity: "warning", service, tag, message } }));
  });
}
