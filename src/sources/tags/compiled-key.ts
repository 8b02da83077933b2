import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../util/log.js";
import type { RegisteredInstance } from "../instances.js";
import type { SuppliedApplication, SuppliedTcpRoute } from "../route-source.js";
import type { Selector } from "../selector.js";
import { admitRoute, type DiscoveringConfig, type TagAdmission } from "./admission.js";
import type { Definitions } from "./definitions.js";
import type { Dialect, TagProblem, TagRoute } from "./dialect.js";
import { excessOf, MAX_DEFINITIONS, shortened } from "./limits.js";
import { admitTcpRoute } from "./tcp-admission.js";

export interface AdmittedRoute<Supplied> extends TagAdmission<Supplied> {
  readonly route: TagRoute;
}

/** All that one key of a dialect has led to. */
export interface CompiledKey {
  readonly config: DiscoveringConfig;
  readonly http: readonly AdmittedRoute<SuppliedApplication>[];
  readonly tcp: readonly AdmittedRoute<SuppliedTcpRoute>[];
  readonly problems: readonly TagProblem[];
}

export interface TagCompiler<Value> {
  readonly dialect: Dialect<Value>;
  readonly definitions: Definitions<Value>;
  /** The same object for as long as admission would give the same. */
  readonly config: DiscoveringConfig;
}

/** Memberships with one key choose alike, so their functions play no part in a comparison. */
function comparable(holder: { readonly selector?: Selector | undefined } | undefined): unknown {
  const selector = holder?.selector;
  return selector ? { ...holder, selector: { ...selector, membership: selector.membership?.key } } : holder;
}

/** An instance whose tags are past the limits serves no route, and a dialect that fails empties only this one. */
function contained<Value>(route: TagRoute, dialect: Dialect<Value>): TagRoute {
  const { selector } = route;
  const membership = selector?.membership;
  if (!membership) return route;
  const isRead = ({ tags }: RegisteredInstance): boolean =>
    !excessOf(tags) || !excessOf(tags.filter((tag) => dialect.owns?.(tag) ?? true));
  const choose: typeof membership.choose = (instances) => {
    try {
      return membership.choose(instances.filter(isRead));
    } catch (error) {
      return instances.map((instance) => ({
        ...instance,
        out: `its tags cannot be read: ${messageOf(error)}`,
      }));
    }
  };
  return { ...route, selector: { ...selector, membership: { ...membership, choose } } };
}

/** Runs the dialect for one key. A route that comes out as it was stays the same object. */
export function compileKey<Value>(
  key: string,
  { dialect, definitions, config }: TagCompiler<Value>,
  before: CompiledKey | undefined,
): CompiledKey {
  function admitAll<Supplied extends { readonly selector?: Selector | undefined }>(
    routes: readonly TagRoute[] = [],
    known: readonly AdmittedRoute<Supplied>[] = [],
    admit: (route: TagRoute, config: DiscoveringConfig) => TagAdmission<Supplied>,
  ): AdmittedRoute<Supplied>[] {
    if (routes.length > MAX_DEFINITIONS) throw new Error(`it makes more than ${MAX_DEFINITIONS} routes`);
    const byName = new Map(known.map((each) => [each.route.name, each]));
    return routes.map((route) => {
      const old = byName.get(route.name);
      if (old && before?.config === config && isDeepStrictEqual(comparable(old.route), comparable(route)))
        return old;
      const admission = admit(contained(route, dialect), config);
      const isSame = isDeepStrictEqual(comparable(old?.supplied), comparable(admission.supplied));
      return { ...admission, route, supplied: isSame ? old?.supplied : admission.supplied };
    });
  }

  try {
    const { routes, tcpRoutes, problems = [] } = dialect.compile(key, definitions.lookupFor(key));
    const http = admitAll(routes, before?.http, admitRoute);
    const tcp = admitAll(tcpRoutes, before?.tcp, admitTcpRoute);
    return { config, http, tcp, problems: [...problems, ...http.flatMap(({ leftOut }) => leftOut ?? [])] };
  } catch (error) {
    const message = `cannot be made into a route: ${messageOf(error)}`;
    const problem = {
      severity: "error",
      service: definitions.serviceOf(key),
      tag: shortened(key),
      message,
    } as const;
    return { config, http: [], tcp: [], problems: [problem] };
  }
}
