import type { Service, ServiceHealth } from "../../model.js";

/** The fields that the model leaves unnamed. */
const extras = (service: Service): Readonly<Record<string, unknown>> => ({ ...service });

/** An instance as `catalog/service` spells it. */
export function catalogService({ Node: node, Service: service }: ServiceHealth): object {
  const { TaggedAddresses, EnableTagOverride, Proxy: proxy, Connect } = extras(service);
  return {
    ID: node.ID,
    Node: node.Node,
    Address: node.Address,
    Datacenter: node.Datacenter,
    TaggedAddresses: node.TaggedAddresses,
    NodeMeta: node.Meta,
    ServiceKind: service.Kind ?? "",
    ServiceID: service.ID,
    ServiceName: service.Service,
    ServiceTags: service.Tags ?? [],
    ServiceAddress: service.Address,
    ServiceTaggedAddresses: TaggedAddresses,
    ServiceWeights: service.Weights,
    ServiceMeta: service.Meta ?? {},
    ServicePort: service.Port ?? 0,
    ServiceSocketPath: "",
    ServiceEnableTagOverride: EnableTagOverride ?? false,
    ServiceProxy: proxy,
    ServiceConnect: Connect,
    CreateIndex: service.CreateIndex,
    ModifyIndex: service.ModifyIndex,
  };
}

/** An instance as `agent/services` spells it. */
export function agentService(service: Service, datacenter: string): object {
  const { TaggedAddresses, EnableTagOverride } = extras(service);
  return {
    Kind: service.Kind || undefined,
    ID: service.ID,
    Service: service.Service,
    Tags: service.Tags ?? [],
    Meta: service.Meta ?? {},
    Port: service.Port ?? 0,
    Address: service.Address,
    TaggedAddresses,
    Weights: service.Weights,
    EnableTagOverride: EnableTagOverride ?? false,
    Datacenter: datacenter,
  };
}

/** What a filter may select in each kind of record. A name that ends in a dot takes any path below it. */
export type Selectors = readonly string[];

const under = (name: string, selectors: Selectors): Selectors => selectors.map((one) => `${name}.${one}`);

export const NODE: Selectors = "ID Node Address Datacenter TaggedAddresses. Meta.".split(" ");
export const CHECK: Selectors =
  "Node CheckID Name Status Notes Output ServiceID ServiceName ServiceTags Type Interval Timeout".split(" ");
const INSTANCE: Selectors = [
  ..."Kind ID Tags Address Port EnableTagOverride Meta. TaggedAddresses. Proxy. Connect.".split(" "),
  ...under("Weights", ["Passing", "Warning"]),
];
export const SERVICE: Selectors = [...INSTANCE, "Service", "Datacenter"];
export const HEALTH: Selectors = [
  ...under("Node", NODE),
  ...under("Service", SERVICE),
  ...under("Checks", CHECK),
];
export const CATALOG_SERVICE: Selectors = [
  ...NODE.map((name) => (name === "Meta." ? "NodeMeta." : name)),
  ...[...INSTANCE, "Name"].map((name) => `Service${name}`),
];
