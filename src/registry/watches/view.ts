import { type KvEntry, type ServiceHealth, statusOf } from "../model.js";
import type { Query, Registry, Result } from "../port.js";
import type { Subject } from "./subject.js";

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

/** Reads what a handler is to get as JSON. For events, that is all of the recent ones. */
export async function view(registry: Registry, subject: Subject, query: Query): Promise<Result<unknown>> {
  switch (subject.type) {
    case "key": {
      const { value, index } = await registry.key(subject.key, query);
      return { value: value ? pairOf(value) : null, index };
    }
    case "keyprefix": {
      const { value, index } = await registry.keys(subject.prefix, query);
      return { value: value.length > 0 ? value.map(pairOf) : null, index };
    }
    case "services":
      return registry.services(query);
    case "nodes":
      return registry.nodes(query);
    case "service": {
      const { value, index } = await registry.health(subject.service, query);
      const isWanted = (instance: ServiceHealth): boolean =>
        hasTags(instance, subject.tags) && (!subject.passingOnly || statusOf(instance.Checks) === "passing");
      return { value: value.filter(isWanted).map(withPort), index };
    }
    case "checks":
      return subject.service
        ? registry.checksOf(subject.service, query)
        : registry.checks(subject.state, query);
    case "event":
      return registry.events(subject.name || undefined, query);
  }
}
