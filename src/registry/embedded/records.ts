/** Builds the records of Consul's HTTP interface, with its fields in its order. */
import { isIP } from "node:net";
import type { Check, Node, Service, Versioned } from "../model.js";
import type { CheckResult, StoredCheck, StoredService, TaggedAddress } from "./storage/shapes.js";

export const DATACENTER = "dc1";
export const OWN_SERVICE = "consul";
export const OWN_CHECK = "serfHealth";

export type Unversioned<T> = Omit<T, keyof Versioned>;

export function nodeRecord(id: string, name: string, address: string, index: number): Node {
  const family = isIP(address) === 6 ? "ipv6" : "ipv4";
  return {
    ID: id,
    Node: name,
    Address: address,
    Datacenter: DATACENTER,
    TaggedAddresses: { lan: address, [`lan_${family}`]: address, wan: address, [`wan_${family}`]: address },
    Meta: { "consul-network-segment": "" },
    CreateIndex: index,
    ModifyIndex: index,
  };
}

function taggedAddresses({ address, port, taggedAddresses }: StoredService): {
  TaggedAddresses?: Record<string, TaggedAddress>;
} {
  const family = isIP(address);
  const own = { Address: address, Port: port };
  const all = {
    ...(family !== 0 && { [`lan_ipv${family}`]: own, [`wan_ipv${family}`]: own }),
    ...taggedAddresses,
  };
  return Object.keys(all).length > 0 ? { TaggedAddresses: all } : {};
}

const proxyOf = ({ proxy }: StoredService): object => ({ Mode: "", MeshGateway: {}, Expose: {}, ...proxy });

export function serviceRecord(id: string, service: StoredService): Unversioned<Service> {
  const record = {
    ...(service.kind && { Kind: service.kind }),
    ID: id,
    Service: service.name,
    Tags: service.tags,
    Address: service.address,
    ...taggedAddresses(service),
    Meta: Object.keys(service.meta).length > 0 ? service.meta : null,
    ...(service.port !== 0 && { Port: service.port }),
    ...(service.socketPath && { SocketPath: service.socketPath }),
    Weights: service.weights,
    EnableTagOverride: service.enableTagOverride,
    Proxy: proxyOf(service),
    Connect: service.connectNative ? { Native: true } : {},
  };
  return record;
}

/** As `agent/services` shows it. */
export function localServiceRecord(id: string, service: StoredService): Service {
  const record = {
    ...(service.kind && { Kind: service.kind }),
    ID: id,
    Service: service.name,
    Tags: service.tags,
    Meta: service.meta,
    Port: service.port,
    Address: service.address,
    ...(service.socketPath && { SocketPath: service.socketPath }),
    ...taggedAddresses(service),
    Weights: service.weights,
    EnableTagOverride: service.enableTagOverride,
    ...(service.proxy && { Proxy: proxyOf(service) }),
    ...(service.connectNative && { Connect: { Native: true } }),
    Datacenter: DATACENTER,
  };
  return record;
}

export const OWN_SERVICE_RECORD = serviceRecord(OWN_SERVICE, {
  source: "config",
  name: OWN_SERVICE,
  tags: [],
  address: "",
  port: 8300,
  meta: {},
  weights: { Passing: 1, Warning: 1 },
  taggedAddresses: {},
  enableTagOverride: false,
});

/** As Go prints a duration. */
export function formatDuration(ms: number | undefined): string {
  if (!ms) return "";
  if (ms < 1000) return `${ms}ms`;
  const hours = ms >= 3_600_000 ? `${Math.floor(ms / 3_600_000)}h` : "";
  const minutes = ms >= 60_000 ? `${Math.floor(ms / 60_000) % 60}m` : "";
  return `${hours}${minutes}${(ms % 60_000) / 1000}s`;
}

export type CheckDescription = Pick<StoredCheck, "name" | "notes" | "serviceId"> &
  Partial<Pick<StoredCheck, "test">>;

export function checkRecord(
  node: Node,
  id: string,
  check: CheckDescription,
  outcome: CheckResult,
  service?: Service,
): Unversioned<Check> {
  const schedule = check.test && "interval" in check.test ? check.test : undefined;
  const record = {
    Node: node.Node,
    CheckID: id,
    Name: check.name,
    Status: outcome.status,
    Notes: check.notes,
    Output: outcome.output,
    ServiceID: check.serviceId ?? "",
    ServiceName: service?.Service ?? "",
    ServiceTags: service?.Tags ?? [],
    Type: check.test?.type ?? "",
    Interval: formatDuration(schedule?.interval),
    Timeout: formatDuration(schedule?.timeout),
    ExposedPort: 0,
    Definition: {},
  };
  return record;
}
