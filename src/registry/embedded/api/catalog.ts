import type { CheckStatus, Node, ServiceHealth } from "../../model.js";
import type { Query, Registry, Result } from "../../port.js";
import { hasTag } from "../dns/zone.js";
import { type Call, type Handler, indexHeaders, type Routes } from "./call.js";
import { filterOf, filterValues } from "./filter.js";
import { CATALOG_SERVICE, CHECK, catalogService, HEALTH, NODE, SERVICE } from "./records.js";

const STATES: readonly (CheckStatus | "any")[] = ["any", "passing", "warning", "critical"];

function hasNodeMeta({ params }: Call, { Meta }: Node): boolean {
  return params.getAll("node-meta").every((pair) => {
    const [key = "", ...value] = pair.split(":");
    return Meta?.[key] === value.join(":");
  });
}

function selects(call: Call, { Node, Service }: ServiceHealth): boolean {
  return hasNodeMeta(call, Node) && call.params.getAll("tag").every((tag) => hasTag(Service, tag));
}

function consistencyHeaders({ params }: Call): Record<string, string> {
  if (params.has("cached")) return { "X-Consul-Effective-Consistency": "leader", "X-Cache": "MISS" };
  const stale = params.has("stale") || params.has("max_stale");
  const level = params.has("consistent") ? "consistent" : stale ? "stale" : "leader";
  return { "X-Consul-Effective-Consistency": level };
}

async function shaped<T>(result: Promise<Result<T>>, shape: (value: T) => unknown): Promise<Result<unknown>> {
  const { value, index } = await result;
  return { value: await shape(value), index };
}

/** The catalog and health endpoints. Each reads its parameters first, so that a bad one is refused without a wait. */
export function catalogRoutes(registry: Registry): Routes {
  const read = (run: (call: Call, query: Query) => Promise<Result<unknown>>): Record<string, Handler> => ({
    GET: async (call) => {
      await call.requireDatacenter(registry);
      const { value, index } = await run(call, call.query());
      return call.reply(value, { ...indexHeaders(index), ...consistencyHeaders(call) });
    },
  });
  /** There is one node, so `node-meta` selects everything or nothing. */
  const onNode = async (call: Call): Promise<boolean> =>
    (await registry.nodes()).value.some((node) => hasNodeMeta(call, node));
  const checks = (
    find: (call: Call, query: Query) => ReturnType<Registry["checks"]>,
  ): Record<string, Handler> =>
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
      return shaped(registry.node(call.subject("node name"), query), (found) =>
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
      return shaped(registry.health(call.subject("service name"), query), (all) =>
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
      return shaped(registry.health(call.subject("service name"), query), (all) =>
        all.filter((one) => fit(one) && selects(call, one) && keep(one)),
      );
    }),
    "/v1/health/checks/": checks((call, query) => registry.checksOf(call.subject("service name"), query)),
    "/v1/health/node/": checks(async (call, query) => {
      const name = call.subject("node name").toLowerCase();
      const { value, index } = await registry.checks("any", query);
      return { value: value.filter(({ Node }) => Node.toLowerCase() === name), index };
    }),
    "/v1/health/state/": checks(async (call, query) => {
      const wanted = call.subject("check state");
      const state = STATES.find((one) => one === wanted);
      // As in Consul, any other word is a state that no check is in.
      return state ? registry.checks(state, query) : { ...(await registry.checks("any", query)), value: [] };
    }),
  };
}
