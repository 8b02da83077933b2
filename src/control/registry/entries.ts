import type { Application } from "../../config/schema.js";
import type { ApplicationEntry, Source } from "../../gateway/snapshot.js";
import { groupOf, type Selector } from "./groups.js";

export interface Resolved {
  readonly entry: ApplicationEntry;
  readonly selector: Selector | undefined;
}

const known = new WeakMap<Application, Resolved>();

export function selectorOf({ backend: { service, tag, datacenters } }: Application): Selector | undefined {
  return service === undefined ? undefined : { services: [service], tag, datacenters };
}

/** The same application gives the same entry, which spares every later step its work. */
export function resolve(source: Source, name: string, application: Application, given?: Selector): Resolved {
  let resolved = known.get(application);
  if (resolved?.entry.name !== name) {
    const selector = given ?? selectorOf(application);
    resolved = { entry: { name, source, application, group: selector && groupOf(selector) }, selector };
    known.set(application, resolved);
  }
  return resolved;
}
