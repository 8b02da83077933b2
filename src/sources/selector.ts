import { backendsOf } from "../config/backends.js";
import type { Application } from "../config/schema.js";
import type { Member } from "../gateway/snapshot.js";
import type { RegisteredInstance, ServiceRef } from "./instances.js";

/** Which instances serve an application. */
export interface Selector {
  /** Instances of different services may share an ID, or a route of Fabio or Traefik. */
  readonly services: readonly string[];
  readonly tag?: string;
  readonly id?: string;
  /** Where to fail over to from the local datacenter, in order. */
  readonly datacenters?: readonly string[];
  readonly membership?: Membership;
  /** Keeps only the instances of these services. The datacenter and the weights are still settled among all. */
  readonly only?: readonly string[];
  /** Whether they are reached through Consul Connect. A source need not say so: `forBackend` does. */
  readonly connect?: boolean;
}

/** For a source whose tags say, instance by instance, which of them serve a route and how. */
export interface Membership {
  /** Equal for two that choose in the same way. It stays the same while instances come and go. */
  readonly key: string;
  /** Gets all instances of the selector's services in one datacenter. It may change their `port`, `weight` and `out`. */
  choose(instances: readonly RegisteredInstance[]): readonly ChosenInstance[];
}

export type ChosenInstance = RegisteredInstance & Pick<Member, "exactWeight" | "hostIsAddress">;

/** Whoever has chosen the instances, the backend decides whether they are reached through the mesh. */
export function forBackend(selector: Selector, backend: Application["backend"]): Selector {
  return backend?.connect && !selector.connect ? { ...selector, connect: true } : selector;
}

/** Undefined for an application without a backend, or whose backend is given by URLs. */
export function selectorOf({ backend }: Pick<Application, "backend">): Selector | undefined {
  const { service, tag, datacenters } = backend ?? {};
  return service === undefined ? undefined : forBackend({ services: [service], tag, datacenters }, backend);
}

/** Those of its backend, or of the parts of its split. */
export const selectorsOf = (application: Application): Selector[] =>
  backendsOf(application).flatMap((backend) => selectorOf({ backend }) ?? []);

/** Each of a selector's services in each of its datacenters, and in the mesh their sidecars too. */
export function servicesOf({ services, datacenters = [], connect }: Selector): ServiceRef[] {
  const own = [undefined, ...datacenters].flatMap((datacenter) =>
    services.map((name) => ({ name, datacenter })),
  );
  return connect ? [...own, ...own.map((service) => ({ ...service, connect }))] : own;
}
