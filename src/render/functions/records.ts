// The registry's records as templates see them. Fields are in consul-template's order, which `toJSON` shows.
import {
  compareStrings,
  fromBytes,
  type Getters,
  Struct,
  StructView,
  TypedMap,
  type Value,
  withMethods,
} from "../../go-template/index.js";
import {
  addressOf,
  bytesOf,
  type Check,
  type KvEntry,
  type Node,
  type NodeServices,
  type Service,
  type ServiceHealth,
  statusOf,
} from "../../registry/model.js";
import { define, string } from "./arguments.js";

/** Fields that Consul sends, and that nothing but templates reads. */
interface FullService extends Service {
  readonly TaggedAddresses?: Readonly<Record<string, { Address: string; Port: number }>> | null;
  readonly EnableTagOverride?: boolean;
}

const int = (value: number | bigint | undefined): bigint => BigInt(value ?? 0);

function stringMap(record: Readonly<Record<string, string>> | null): Value {
  return new TypedMap("", Object.entries(record ?? {}));
}

function tagList(tags: readonly string[] | null): Value {
  const sorted = (tags ?? []).toSorted(compareStrings);
  return withMethods(sorted, { Contains: define([string], (tag) => sorted.includes(tag)) });
}

export const textOf = (entry: KvEntry): string => fromBytes(bytesOf(entry));

export function keyPair(entry: KvEntry, relativeKey: string): Struct {
  const fields = {
    Path: entry.Key,
    Key: relativeKey,
    Value: textOf(entry),
    CreateIndex: int(entry.CreateIndex),
    ModifyIndex: int(entry.ModifyIndex),
    LockIndex: int(entry.LockIndex),
    Flags: int(entry.Flags),
    Session: entry.Session ?? "",
  };
  return new Struct(fields, { name: "KeyPair" });
}

export function catalogSnippet(name: string, tags: readonly string[] | null): Struct {
  return new Struct({ Name: name, Tags: tagList(tags) }, { name: "CatalogSnippet" });
}

export function nodeRecord({ ID, Node, Address, Datacenter, TaggedAddresses, Meta }: Node): Struct {
  const fields = {
    ID: ID ?? "",
    Node,
    Address,
    Datacenter: Datacenter ?? "",
    TaggedAddresses: stringMap(TaggedAddresses),
    Meta: stringMap(Meta),
  };
  return new Struct(fields, { name: "Node" });
}

function nodeService(service: FullService): Struct {
  const fields = {
    ID: service.ID,
    Service: service.Service,
    Tags: tagList(service.Tags),
    Meta: stringMap(service.Meta),
    Port: int(service.Port),
    Address: service.Address ?? "",
    EnableTagOverride: service.EnableTagOverride ?? false,
  };
  return new Struct(fields, { name: "CatalogNodeService" });
}

export function catalogNode(found: NodeServices | undefined): Struct {
  const Services = Object.values(found?.Services ?? {})
    .sort((a, b) => compareStrings(a.Service, b.Service) || compareStrings(a.ID, b.ID))
    .map(nodeService);
  return new Struct({ Node: found ? nodeRecord(found.Node) : null, Services }, { name: "Node" });
}

interface FullCheck extends Check {
  readonly Type?: string;
  readonly Namespace?: string;
  readonly Definition?: Readonly<Record<string, string | undefined>> | null;
}

function healthCheck(check: FullCheck): Struct {
  const { HTTP = "", Method = "", TCP = "", Interval = "0s", Timeout = "0s" } = check.Definition ?? {};
  const fields = {
    Node: check.Node ?? "",
    CheckID: check.CheckID ?? "",
    Name: check.Name ?? "",
    Status: check.Status,
    Notes: check.Notes ?? "",
    Output: check.Output ?? "",
    ServiceID: check.ServiceID ?? "",
    ServiceName: check.ServiceName ?? "",
    ServiceTags: check.ServiceTags ?? [],
    Type: check.Type ?? "",
    Namespace: check.Namespace ?? "",
    Definition: new Struct({ HTTP, Method, TCP, Interval, Timeout }, { name: "HealthCheckDefinition" }),
    CreateIndex: int(check.CreateIndex),
    ModifyIndex: int(check.ModifyIndex),
  };
  return new Struct(fields, { name: "HealthCheck" });
}

function taggedAddresses({ TaggedAddresses }: FullService): Value {
  const address = (Address: string, port: number) =>
    new Struct({ Address, Port: int(port) }, { name: "ServiceAddress" });
  return new TypedMap(
    address("", 0),
    Object.entries(TaggedAddresses ?? {}).map(([name, { Address, Port }]) => [name, address(Address, Port)]),
  );
}

const isMaintenance = ({ CheckID }: Check): boolean =>
  CheckID === "_node_maintenance" || CheckID?.startsWith("_service_maintenance:");

export function healthOf({ Checks }: ServiceHealth): string {
  return Checks.some(isMaintenance) ? "maintenance" : statusOf(Checks);
}

function weights({ Weights }: Service): Struct {
  const { Passing = 1, Warning = 1 } = Weights ?? {};
  return new Struct({ Passing: int(Passing), Warning: int(Warning) }, { name: "AgentWeights" });
}

const HEALTH_SERVICE: Getters<ServiceHealth> = {
  Node: ({ Node }) => Node.Node,
  NodeID: ({ Node }) => Node.ID ?? "",
  NodeAddress: ({ Node }) => Node.Address,
  NodeTaggedAddresses: ({ Node }) => stringMap(Node.TaggedAddresses),
  NodeMeta: ({ Node }) => stringMap(Node.Meta),
  ServiceMeta: ({ Service }) => stringMap(Service.Meta),
  Address: addressOf,
  ServiceTaggedAddresses: ({ Service }) => taggedAddresses(Service),
  ID: ({ Service }) => Service.ID,
  Name: ({ Service }) => Service.Service,
  Tags: ({ Service }) => tagList(Service.Tags),
  Checks: (instance) =>
    withMethods(instance.Checks.map(healthCheck), { AggregatedStatus: define([], () => healthOf(instance)) }),
  Status: healthOf,
  Port: ({ Service }) => int(Service.Port),
  Weights: ({ Service }) => weights(Service),
};

export function healthService(instance: ServiceHealth): Struct {
  return new StructView(instance, HEALTH_SERVICE, { name: "HealthService" });
}
