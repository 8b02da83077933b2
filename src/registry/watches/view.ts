import { AclCheck, type FilteredQuery } from "../acl-check.js";
import { type KvEntry, type ServiceHealth, statusOf } from "../model.js";
import type { QueryResult, Read, Registry } from "../port.js";
import type { WatchTarget } from "./target.js";

/** Consul's watches give these fields in this order, and `Session` even where its HTTP interface does not. */
function pairOf({ Key, CreateIndex, ModifyIndex, LockIndex, Flags, Value, Session = "" }: KvEntry): KvEntry {
  return { Key, CreateIndex, ModifyIndex, LockIndex, Flags, Value, Session };
}

/** The HTTP interface leaves out a port of 0, and Consul's watches do not. */
function withPort(instance: ServiceHealth): ServiceHealth {
  return { ...instance, Service: { ...instance.Service, Port: instance.Service.Port ?? 0 } };
}

function hasTags({ Service }: ServiceHealth, tags: readonly string[]): boolean {
  return tags.every((tag) => Service.Tags?.some((own) => own.toLowerCase() === tag.toLowerCase()));
}

/**
 * Makes the query whose result a handler gets as JSON. For events, the result is all the recent ones. The query
 * rejects if ACLs have hidden a whole list, and calls `warn` if they may have hidden part of one.
 */
export function viewOf(
  registry: Registry,
  target: WatchTarget,
  warn: (message: string) => void,
): Read<unknown> {
  const acls = new AclCheck(registry, warn);
  let before: unknown;
  return async (query) => {
    const verified = async <T>(
      kind: FilteredQuery["kind"],
      name: string,
      answer: Promise<QueryResult<T>>,
    ) => {
      const result = await answer;
      await acls.verify({ kind, name }, result, query, before);
      before = result.value;
      return result;
    };
    switch (target.type) {
      case "key": {
        const { value, index } = await registry.key(target.key, query);
        return { value: value ? pairOf(value) : null, index };
      }
      case "keyprefix": {
        const { value, index } = await verified("keys", target.prefix, registry.keys(target.prefix, query));
        return { value: value.length > 0 ? value.map(pairOf) : null, index };
      }
      case "services":
        return verified("services", "", registry.services(query));
      case "nodes":
        return verified("nodes", "", registry.nodes(query));
      case "service": {
        const { service, tags, passingOnly } = target;
        const { value, index } = await verified("service", service, registry.health(service, query));
        const isWanted = (instance: ServiceHealth): boolean =>
          hasTags(instance, tags) && (!passingOnly || statusOf(instance.Checks) === "passing");
        return { value: value.filter(isWanted).map(withPort), index };
      }
      case "checks": {
        if (target.service)
          return verified("checks", target.service, registry.checksOf(target.service, query));
        // ACLs are not checked here: it is normal that no check is in a given state, and no one permission covers
        // them all.
        const result = await registry.checks(target.state, query);
        if (result.filtered === "yes") acls.warn();
        return result;
      }
      case "event":
        return registry.events(target.name || undefined, query);
    }
  };
}
