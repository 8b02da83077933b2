import { bytesOf, type KvEntry } from "../../model.js";
import type { Registry } from "../../port.js";
import { type ApiRequest, type ApiRoutes, badRequest, indexHeaders, notImplemented } from "./call.js";

/** The keys, each cut after the first separator that follows the prefix. */
function keyNames(entries: readonly KvEntry[], prefix: string, separator: string): string[] {
  const names = entries.map(({ Key }) => {
    const at = separator ? Key.indexOf(separator, prefix.length) : -1;
    return at < 0 ? Key : Key.slice(0, at + separator.length);
  });
  return [...new Set(names)];
}

const missing = (index: bigint): Response =>
  new Response(null, { status: 404, headers: indexHeaders(index) });

async function list(registry: Registry, call: ApiRequest): Promise<Response> {
  const { params, rest: prefix } = call;
  const { value, index } = await registry.keys(prefix, call.query());
  const namesOnly = params.has("keys");
  // Consul lists the root of an empty store as [], and every other empty prefix as 404.
  if (value.length === 0 && !(namesOnly && prefix === "")) return missing(index);
  const separator = params.get("separator") ?? params.get("seperator") ?? "";
  return call.reply(namesOnly ? keyNames(value, prefix, separator) : value, indexHeaders(index));
}

async function get(registry: Registry, call: ApiRequest): Promise<Response> {
  const { value, index } = await registry.key(call.pathParameter("key name"), call.query());
  if (!value) return missing(index);
  if (!call.params.has("raw")) return call.reply([value], indexHeaders(index));
  return new Response(new Uint8Array(bytesOf(value)), {
    headers: { ...indexHeaders(index), "Content-Type": "text/plain", "Content-Security-Policy": "sandbox" },
  });
}

export function kvRoutes(registry: Registry): ApiRoutes {
  return {
    "/v1/kv/": {
      GET: async (call) => {
        await call.requireDatacenter(registry);
        return (call.params.has("recurse") || call.params.has("keys") ? list : get)(registry, call);
      },
      PUT: async (call) => {
        await call.requireDatacenter(registry);
        if (call.params.has("acquire") || call.params.has("release"))
          throw notImplemented("locks and sessions");
        const options = { cas: call.integer("cas"), flags: call.integer("flags") };
        return call.reply(await registry.putKey(call.pathParameter("key name"), await call.bytes(), options));
      },
      DELETE: async (call) => {
        await call.requireDatacenter(registry);
        const recurse = call.params.has("recurse");
        if (recurse && call.params.has("cas")) throw badRequest("Conflicting flags: recurse and cas");
        const key = recurse ? call.rest : call.pathParameter("key name");
        return call.reply(await registry.deleteKey(key, { recurse, cas: call.integer("cas") }));
      },
    },
  };
}
