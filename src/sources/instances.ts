import { isIP } from "node:net";
import { HOST_NAME } from "../config/schema/values.js";
import type { MeshIdentity } from "../gateway/upstream/mesh/identity.js";
import { addressOf, portOf, type ServiceHealth, statusOf } from "../registry/model.js";

/** Why an instance that registered a `SocketPath` and no port gets no traffic. */
export const UNIX_SOCKET = "it listens on a Unix socket and has no port";

/** What the gateway keeps of a registered instance. Plain data, which is also stored on disk. */
export interface RegisteredInstance {
  readonly service: string;
  readonly id: string;
  readonly node: string;
  readonly address: string;
  readonly port: number;
  readonly tags: readonly string[];
  readonly zone?: string;
  readonly health: "passing" | "warning" | "critical";
  readonly weight: number;
  /** Why it gets no traffic. Absent if it can take traffic. */
  readonly out?: string;
  /** Set if it is reached through Consul Connect: its identity, and the port and the tags of its sidecar. */
  readonly mesh?: {
    readonly identity: MeshIdentity;
    readonly port: number;
    readonly tags: readonly string[];
    /** Set for a proxy that was registered by itself, with the name of its service and no ID. */
    readonly namesNoInstance: boolean;
  };
  /** Set if it has no health check of its own. Those of its node do not count. */
  readonly unchecked?: true;
  /** The datacenter that its node names. */
  readonly nodeDatacenter?: string;
}

/** A service in one datacenter, by default the local one. */
export interface ServiceRef {
  readonly name: string;
  readonly datacenter?: string;
  /** Stands for the service's sidecars and Connect-native instances. */
  readonly connect?: boolean;
}

/** Each service's name, with the tags of all its instances. */
export type TaggedServices = readonly (readonly [name: string, tags: readonly string[]])[];

/** Consul matches the names of services and datacenters, and tags, in any case. */
export const keyOf = ({ name, datacenter, connect }: ServiceRef): string =>
  JSON.stringify([name, datacenter ?? "", ...(connect ? [true] : [])]).toLowerCase();

export const isMeshKey = (key: string): boolean => key.endsWith(",true]");

export const isLocal = (key: string): boolean => key.endsWith(',""]');

/** For the key of a service's sidecars, that of the service itself. */
export const ownKeyOf = (key: string): string => key.replace(/,true]$/, "]");

export function hasTag(tags: readonly string[], tag: string): boolean {
  const wanted = tag.toLowerCase();
  return tags.some((each) => each.toLowerCase() === wanted);
}

/** In the mesh, a tag of its sidecar counts too, as it does for Consul. */
export const isTagged = ({ tags, mesh }: RegisteredInstance, tag: string): boolean =>
  hasTag(tags, tag) || (mesh !== undefined && hasTag(mesh.tags, tag));

/** The ways into a service from the mesh, each under the name and the ID of the instance behind it. */
export function toMeshInstances(
  { name, datacenter }: ServiceRef,
  entries: readonly ServiceHealth[],
): RegisteredInstance[] {
  return entries.map((entry) => {
    const { Node, Service } = entry;
    const instance = toInstance(entry);
    // An answer may choose the spelling of the name, but never another identity than the one that was asked for.
    const registered = Service.Proxy?.DestinationServiceName || Service.Service;
    const service = registered.toLowerCase() === name.toLowerCase() ? registered : name;
    const identity = {
      service,
      datacenter: datacenter?.toLowerCase() || Node.Datacenter || undefined,
      namespace: Service.Namespace || undefined,
      partition: Service.Partition || undefined,
    };
    const isProxy = Service.Kind === "connect-proxy" || Service.Service.toLowerCase() !== name.toLowerCase();
    const namesNoInstance = isProxy && !Service.Proxy?.DestinationServiceID;
    const mesh = { identity, port: instance.port, tags: instance.tags, namesNoInstance };
    return { ...instance, service, id: Service.Proxy?.DestinationServiceID || instance.id, mesh };
  });
}

/** Proxies and gateways of Consul's mesh are left out: they inherit tags, but do not speak plain HTTP. */
export function toInstances(entries: readonly ServiceHealth[]): RegisteredInstance[] {
  return entries.filter(({ Service }) => !Service.Kind || Service.Kind === "typical").map(toInstance);
}

const isOwnCheck = ({ ServiceID, CheckID }: ServiceHealth["Checks"][number]): boolean =>
  Boolean(ServiceID) && !CheckID?.startsWith("_service_maintenance:");

function toInstance(entry: ServiceHealth): RegisteredInstance {
  const { Service, Node, Checks } = entry;
  const health = statusOf(Checks);
  const address = addressOf(entry).replace(/^\[(.*)\]$/, "$1");
  // An instance without a port is reached on port 80, as a service in DNS is.
  const port = portOf(Service) ?? 80;
  const weight = (health === "warning" ? Service.Weights?.Warning : Service.Weights?.Passing) ?? 1;
  const whyOut = (): string | undefined => {
    if (Service.SocketPath && portOf(Service) === undefined) return UNIX_SOCKET;
    const failing = Checks.filter((check) => statusOf([check]) === "critical");
    if (failing.length > 0)
      return `critical: ${failing.map((check) => check.Name || check.CheckID).join(", ")}`;
    if (!isIP(address) && !HOST_NAME.test(address)) return "its address is no host name or IP address";
    if (port < 1 || port > 65535) return "its port is out of range";
    return weight > 0 ? undefined : "its weight is 0";
  };
  return {
    service: Service.Service,
    id: Service.ID,
    node: Node.Node,
    address,
    port,
    tags: Service.Tags ?? [],
    zone: Service.Meta?.zone || Node.Meta?.zone || undefined,
    health,
    weight,
    out: whyOut(),
    unchecked: Checks.some(isOwnCheck) ? undefined : true,
    nodeDatacenter: Node.Datacenter || undefined,
  };
}
