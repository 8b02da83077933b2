import type { CheckStatus } from "../../model.js";
import { RegistryError } from "../../port.js";
import type { EmbeddedRegistry } from "../registry.js";
import { type ApiRequest, type ApiRoutes, action, badRequest } from "./call.js";
import { filterOf, filterValues } from "./filter.js";
import { agentService, CHECK, SERVICE } from "./records.js";

/** Field names match in any case, as they do in Go. */
function checkUpdate(body: unknown): { status: CheckStatus; output: string } {
  const fields = new Map(Object.entries(body ?? {}).map(([name, value]) => [name.toLowerCase(), value]));
  const status: unknown = fields.get("status") ?? "";
  const output: unknown = fields.get("output") ?? "";
  if (typeof output !== "string") throw badRequest("Request decode failed: Output must be a string");
  if (status === "passing" || status === "warning" || status === "critical") return { status, output };
  throw badRequest(`Invalid check status: '${typeof status === "string" ? status : typeof status}'`);
}

const reasonOf = (call: ApiRequest): string | undefined => call.params.get("reason") || undefined;

/** The agent's own services and checks. */
export function agentRoutes(registry: EmbeddedRegistry): ApiRoutes {
  const update = async (call: ApiRequest, status: CheckStatus, output: string): Promise<void> => {
    if (await registry.updateCheck(call.rest, status, output)) return;
    throw new RegistryError(`CheckID ${JSON.stringify(call.rest)} does not have associated TTL`, 500);
  };
  const mark = (status: CheckStatus): ApiRoutes[string] => ({
    PUT: action((call) => update(call, status, call.params.get("note") ?? "")),
  });

  return {
    "/v1/agent/services": {
      GET: async (call) => {
        const { datacenter } = await registry.self();
        const all = Object.values(await registry.localServices());
        const byId = Object.fromEntries(all.map((one) => [one.ID, agentService(one, datacenter)]));
        return call.reply(filterValues(byId, filterOf(call, SERVICE)));
      },
    },
    "/v1/agent/service/": {
      GET: async (call) => {
        const id = call.pathParameter("service ID");
        const service = Object.values(await registry.localServices()).find(({ ID }) => ID === id);
        if (!service) throw new RegistryError(`unknown service ID: ${id}`, 404);
        return call.reply(agentService(service, (await registry.self()).datacenter));
      },
    },
    "/v1/agent/service/register": {
      PUT: action(async (call) =>
        registry.register(await call.json(), { replaceExistingChecks: call.flag("replace-existing-checks") }),
      ),
    },
    "/v1/agent/service/deregister/": {
      PUT: action((call) => registry.deregister(call.pathParameter("service ID"))),
    },
    "/v1/agent/service/maintenance/": {
      PUT: action((call) =>
        registry.setMaintenance(call.pathParameter("service ID"), call.boolean("enable"), reasonOf(call)),
      ),
    },
    "/v1/agent/maintenance": {
      PUT: action((call) => registry.setNodeMaintenance(call.boolean("enable"), reasonOf(call))),
    },
    "/v1/agent/checks": {
      GET: async (call) => call.reply(filterValues(await registry.localChecks(), filterOf(call, CHECK))),
    },
    "/v1/agent/check/register": { PUT: action(async (call) => registry.registerCheck(await call.json())) },
    "/v1/agent/check/deregister/": {
      PUT: action((call) => registry.deregisterCheck(call.pathParameter("check ID"))),
    },
    "/v1/agent/check/pass/": mark("passing"),
    "/v1/agent/check/warn/": mark("warning"),
    "/v1/agent/check/fail/": mark("critical"),
    "/v1/agent/check/update/": {
      PUT: action(async (call) => {
        const { status, output } = checkUpdate(await call.json());
        await update(call, status, output);
      }),
    },
    "/v1/agent/reload": { PUT: action(() => registry.reload()) },
  };
}
