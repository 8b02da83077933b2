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
}

/** For a source whose tags say, instance by instance, which of them serve a route and how. */
export interface Membership {
  /** Equal for two that choose in the same way. It stays the same while instances come and go. */
  readonly key: string;
  /** Gets all instances of the selector's services in one datacenter. It may change their `port`, `weight` and `out`. */
  choose(instances: readonly RegisteredInstance[]): readonly ChosenInstance[];
}

export type ChosenInstance = RegisteredInstance & Pick<Member, "exactWeight" | "hostIsAddress">;

/** Undefined for an application without a backend, or whose backend is given by URLs. */
export function selectorOf({ backend }: Pick<Application, "backend">): Selector | undefined {
  const { service, tag, datacenters } = backend ?? {};
  return service === undefined ? undefined : { services: [service], tag, datacenters };
}

/** Those of its backend, or of the parts of its split. */
export const selectorsOf = (application: Application): Selector[] =>
  backendsOf(application).flatMap((backend) => selectorOf({ backend }) ?? []);

/** Each of a selector's services in each of its datacenters. */
export const servicesOf = ({ services, datacenters = [] }: Selector): ServiceRef[] =>
  [undefined, ...datacenters].flatMap((datacenter) => services.map((name) => ({ name, datacenter })));
