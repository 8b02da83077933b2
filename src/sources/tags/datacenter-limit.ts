/** Each datacenter costs queries to the registry, so the routes of one service may name only so many together. */

import { admitRoute, type DiscoveringConfig, type TagAdmission } from "./admission.js";
import type { AdmittedRoute, CompiledKey } from "./compiled-key.js";
import type { TagRoute } from "./dialect.js";
import { blame } from "./faults.js";
import { MAX_DATACENTERS_OF_SERVICE } from "./limits.js";
import { admitTcpRoute } from "./tcp-admission.js";

type AnyAdmittedRoute = CompiledKey["http" | "tcp"][number];

const TOO_MANY = {
  key: "backend.datacenters",
  message: `the service's routes together name more than ${MAX_DATACENTERS_OF_SERVICE}; name fewer`,
};

/** A refused route stays the same object, so that the workers do not compile it again. */
const refusals = new WeakMap<AdmittedRoute<unknown>, AdmittedRoute<unknown>>();

const serviceOf = ({ route }: AnyAdmittedRoute): string => route.service.toLowerCase();

/** Those of the defaults are the operator's choice, and do not count. */
function datacentersOf({ supplied }: AnyAdmittedRoute, { discovery }: DiscoveringConfig): string[] {
  const named = supplied?.selector?.datacenters;
  if (!named) return [];
  const given = new Set(discovery.defaults.backend.datacenters?.map((name) => name.toLowerCase()));
  return named.map((name) => name.toLowerCase()).filter((name) => !given.has(name));
}

function servicesPastLimit(keys: readonly CompiledKey[]): Set<string> {
  const named = new Map<string, Set<string>>();
  for (const { http, tcp, config } of keys) {
    for (const admitted of [...http, ...tcp]) {
      for (const datacenter of datacentersOf(admitted, config)) {
        const service = serviceOf(admitted);
        named.set(service, (named.get(service) ?? new Set<string>()).add(datacenter));
      }
    }
  }
  return new Set([...named].flatMap(([name, { size }]) => (size > MAX_DATACENTERS_OF_SERVICE ? name : [])));
}

function refused<Supplied>(
  admitted: AdmittedRoute<Supplied>,
  config: DiscoveringConfig,
  admit: (route: TagRoute, config: DiscoveringConfig) => TagAdmission<Supplied>,
): AdmittedRoute<Supplied> {
  const { route } = admitted;
  const known = refusals.get(admitted) as AdmittedRoute<Supplied> | undefined;
  const refusal = known ?? { ...admit({ ...route, refusal: blame(route, TOO_MANY) }, config), route };
  refusals.set(admitted, refusal);
  return refusal;
}

/** The same keys, but of a service that passes the limit, the routes that name datacenters are refused. */
export function withinDatacenterLimit(keys: readonly CompiledKey[]): readonly CompiledKey[] {
  const past = servicesPastLimit(keys);
  if (past.size === 0) return keys;
  return keys.map((key) => {
    const { http, tcp, config } = key;
    const isPast = (admitted: AnyAdmittedRoute): boolean =>
      past.has(serviceOf(admitted)) && datacentersOf(admitted, config).length > 0;
    return {
      ...key,
      http: http.map((each) => (isPast(each) ? refused(each, config, admitRoute) : each)),
      tcp: tcp.map((each) => (isPast(each) ? refused(each, config, admitTcpRoute) : each)),
    };
  });
}
