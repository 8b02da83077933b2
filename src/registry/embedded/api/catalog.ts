import type { CheckStatus, Node, ServiceHealth } from "../../model.js";
import type { Query, QueryResult, Registry } from "../../port.js";
import { hasTag } from "../dns/zone.js";
import { type ApiHandler, type ApiRequest, type ApiRoutes, indexHeaders } from "./call.js";
import { filterOf, filterValues } from "./filter.js";
import { CATALOG_SERVICE, CHECK, catalogService, HEALTH, NODE, SERVICE } from "./records.js";

const STATES: readonly (CheckStatus | "any")[] = ["any", "passing", "warning", "critical"];

function hasNodeMeta({ params }: ApiRequest, { Meta }: Node): boolean {
  return params.getAll("node-meta").every((pair) => {
    const [key = "", ...value] = pair.split(":");
    return Meta?.[key] === value.join(":");
  });
}

function selects(call: ApiRequest, { Node, Service }: ServiceHealth): boolean {
  return hasNodeMeta(call, Node) && call.params.getAll("tag").every((tag) => hasTag(Service, tag));
}

function consistencyHeaders({ params }: ApiRequest): Record<string, string> {
  if (params.has("cached")) return { "X-Consul-Effective-Consistency": "leader", "X-Cache": "MISS" };
  const stale = params.has("stale") || params.has("max_stale");
  const level = params.has("consistent") ? "consistent" : stale ? "stale" : "leader";
  return { "X-Consul-Effective-Consistency": level };
}

async function shaped<T>(
  result: Promise<QueryResult<T>>,
  shape: (value: T) => unknown,
): Promise<QueryResult<unknown>> {
  const { value, index } = await result;
  return { value: await shape(value), index };
}

/** The catalog and health endpoints. Each reads its parameters first, so that a bad one is refused without a wait. */
export function catalogRoutes(registry: Registry): ApiRoutes {
  const read = (
    run: (call: ApiRequest, query: Query) => Promise<QueryResult<unknown>>,
  ): Record<string, ApiHandler> => ({
    GET: async (call) => {
      await call.requireDatacenter(registry);
      const { value, index } = await run(call, call.query());
      return call.reply(value, { ...indexHeaders(index), ...consistencyHeaders(call) });
    },
  });
  /** There is one node, so `node-meta` selects everything or nothing. */
  const onNode = async (call: ApiRequest): Promise<boolean> =>
    (await registry.nodes()).value.some((node) => hasNodeMeta(call, node));
  const checks = (
    find: (call: ApiRequest, query: Query) => ReturnType<Registry["checks"]>,
  ): Record<string, ApiHandler> =>
    read((call, query) => {
      const keep = filterOf(call, CHECK);
      return shaped(find(call, query), async (all) => ((await onNode(call)) ? all.filter(keep) : []));
    });

  return {
    "/v1/catalog/datacenters": { GET: async (call) => call.reply(await registry.datacenters()) },
    "/v1/catalog/nodes": read((call, query) => {
      const keep = filterOf(call, NODE);
      return shaped(registry.nodes(query), (all) =>
        all.filter((node) => hasNodeMeta(call, node) && keep(node)),
      );
    }),
    "/v1/catalog/node/": read((call, query) => {
      const keep = filterOf(call, SERVICE);
      return shaped(registry.node(call.pathParameter("node name"), query), (found) =>
        found ? { ...found, Services: filterValues(found.Services, keep) } : null,
      );
    }),
    "/v1/catalog/services": read((call, query) => {
      const keep = filterOf(call, CATALOG_SERVICE);
      return shaped(registry.services(query), async (all) => {
        if (!(await onNode(call))) return {};
        if (!call.params.get("filter")) return all;
        const kept: [string, string[]][] = [];
        for (const name of Object.keys(all)) {
          const instances = (await registry.health(name)).value.filter((one) => keep(catalogService(one)));
          const tags = new Set(instances.flatMap(({ Service }) => Service.Tags ?? []));
          if (instances.length > 0) kept.push([name, [...tags]]);
        }
        return Object.fromEntries(kept);
      });
    }),
    "/v1/catalog/service/": read((call, query) => {
      const keep = filterOf(call, CATALOG_SERVICE);
      return shaped(registry.health(call.pathParameter("service name"), query), (all) =>
        all
          .filter((one) => selects(call, one))
          .map(catalogService)
          .filter(keep),
      );
    }),
    "/v1/health/service/": read((call, query) => {
      const keep = filterOf(call, HEALTH);
      const passingOnly = call.flag("passing");
      const fit = ({ Checks }: ServiceHealth): boolean =>
        !passingOnly || Checks.every(({ Status }) => Status === "passing");
      return shaped(registry.health(call.pathParameter("service name"), query), (all) =>
        all.filter((one) => fit(one) && selects(call, one) && keep(one)),
      );
    }),
    "/v1/health/checks/": checks((call, query) =>
      registry.checksOf(call.pathParameter("service name"), query),
    ),
    "/v1/health/node/": checks(async (call, query) => {
      const name = call.pathParameter("node name").toLowerCase();
      const { value, index } = await registry.checks("any", query);
      return { value: value.filter(({ Node }) => Node.toLowerCase() === name), index };
    }),
    "/v1/health/state/": checks(async (call, query) => {
      const wanted = call.pathParameter("check state");
      const state = STATES.find((one) => one === wanted);
      // As in Consul, an unknown state is not an error: it matches no check.
      return state ? registry.checks(state, query) : { ...(await registry.checks("any", query)), value: [] };
    }),
  };
}
