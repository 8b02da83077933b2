import { isIP, isIPv4 } from "node:net";
import type { Answer } from "dns-packet";
import ipaddr from "ipaddr.js";
import { addressOf, type Node, type Service, type ServiceHealth, statusOf } from "../../model.js";
import type { Registry } from "../../port.js";

export interface DnsRecords {
  readonly answers: Answer[];
  readonly additionals?: Answer[];
}

export const hasTag = ({ Tags }: Service, tag: string): boolean =>
  (Tags ?? []).some((one) => one.toLowerCase() === tag.toLowerCase());

/** RFC 1035 §2.3.4. */
const fitsDns = (name: string): boolean =>
  name.length <= 253 && /^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/.test(name);

export function soa(): Answer {
  const serial = Math.floor(Date.now() / 1000);
  const timers = { refresh: 3600, retry: 600, expire: 86_400, minimum: 0 };
  return {
    name: "consul",
    type: "SOA",
    data: { mname: "ns.consul", rname: "hostmaster.consul", serial, ...timers },
  };
}

function addressRecords(name: string, address: string, wanted: string): Answer[] {
  if (!isIP(address)) return fitsDns(address) ? [{ name, type: "CNAME", data: address }] : [];
  const type = isIPv4(address) ? "A" : "AAAA";
  return wanted === type || wanted === "ANY" ? [{ name, type, data: address.replace(/%.*/, "") }] : [];
}

function metaRecords(name: string, { Meta }: Node): Answer[] {
  return Object.entries(Meta ?? {}).map(([key, value]) => ({ name, type: "TXT", data: `${key}=${value}` }));
}

const nodeName = ({ Node, Datacenter }: Node): string => `${Node}.node.${Datacenter}.consul`;

/** A name for an address, as SRV and NS records cannot hold the address itself. */
function targetOf(address: string, node: Node): string {
  if (address === node.Address && fitsDns(nodeName(node))) return nodeName(node);
  if (!isIP(address)) return address;
  const hex = Buffer.from(ipaddr.parse(address.replace(/%.*/, "")).toByteArray()).toString("hex");
  return `${hex}.addr.${node.Datacenter}.consul`;
}

function shuffled<T>(items: readonly T[]): T[] {
  const keyed = items.map((item) => ({ item, key: Math.random() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}

function srvRecords(name: string, instances: readonly ServiceHealth[]): DnsRecords {
  const answers: Answer[] = [];
  const additionals: Answer[] = [];
  const seen = new Set<string>();
  for (const instance of instances) {
    const { Node: node, Service: service, Checks } = instance;
    const address = addressOf(instance);
    const target = targetOf(address, node);
    const port = service.Port ?? 0;
    if (!fitsDns(target) || seen.has(`${target}:${port}`)) continue;
    seen.add(`${target}:${port}`);
    const weight = service.Weights?.[statusOf(Checks) === "warning" ? "Warning" : "Passing"] ?? 1;
    answers.push({
      name,
      type: "SRV",
      data: { priority: 1, weight: Math.min(weight, 0xffff), port, target },
    });
    if (isIP(address)) additionals.push(...addressRecords(target, address, "ANY"));
    if (fitsDns(nodeName(node))) additionals.push(...metaRecords(nodeName(node), node));
  }
  return { answers, additionals };
}

/** `[tag.]name`, where the tag may hold dots, or RFC 2782's `_name._tag`, where `_tcp` stands for no tag. */
function serviceAndTag(labels: readonly string[]): [string, string] {
  const [first = "", second = ""] = labels;
  if (labels.length === 2 && first.startsWith("_") && second.startsWith("_")) {
    return [first.slice(1), second === "_tcp" ? "" : second.slice(1)];
  }
  return [labels.at(-1) ?? "", labels.slice(0, -1).join(".")];
}

type DnsLookup = (
  registry: Registry,
  labels: string[],
  name: string,
  type: string,
) => Promise<DnsRecords | undefined>;

const service: DnsLookup = async (registry, labels, name, type) => {
  const [wanted, tag] = serviceAndTag(labels);
  const { value } = await registry.health(wanted);
  const healthy = shuffled(
    value.filter(({ Service, Checks }) => statusOf(Checks) !== "critical" && (!tag || hasTag(Service, tag))),
  );
  if (healthy.length === 0) return undefined;
  if (type === "SRV") return srvRecords(name, healthy);
  const records = [...new Set(healthy.map(addressOf))].flatMap((address) =>
    addressRecords(name, address, type),
  );
  // RFC 1034 §3.6.2: a CNAME stands alone.
  const addresses = records.filter((record) => record.type !== "CNAME");
  return { answers: addresses.length > 0 ? addresses : records.slice(0, 1) };
};

const node: DnsLookup = async (registry, labels, name, type) => {
  const found = (await registry.nodes()).value.find(({ Node }) => Node.toLowerCase() === labels.join("."));
  if (!found) return undefined;
  const addresses = addressRecords(name, found.Address, type);
  const meta = metaRecords(name, found);
  if (type === "TXT" || type === "ANY") return { answers: [...addresses, ...meta] };
  return { answers: addresses, additionals: addresses.length > 0 ? meta : [] };
};

const addr: DnsLookup = async (_registry, labels, name, type) => {
  const hex = labels.join(".");
  if (!/^([\da-f]{8}|[\da-f]{32})$/.test(hex)) return undefined;
  return {
    answers: addressRecords(name, ipaddr.fromByteArray([...Buffer.from(hex, "hex")]).toString(), type),
  };
};

const LOOKUPS = new Map(Object.entries({ service, node, addr }));

async function apex(registry: Registry, type: string): Promise<DnsRecords> {
  const { value: nodes } = await registry.nodes();
  const servers = nodes.map((one) => ({ target: targetOf(one.Address, one), address: one.Address }));
  const answers: Answer[] = type === "SOA" || type === "ANY" ? [soa()] : [];
  if (type !== "NS" && type !== "ANY") return { answers };
  return {
    answers: [
      ...answers,
      ...servers.map(({ target }): Answer => ({ name: "consul", type: "NS", data: target })),
    ],
    additionals: servers.flatMap(({ target, address }) => addressRecords(target, address, "ANY")),
  };
}

/** The records for a name under `consul`, which keep its case. Undefined if there is no such name. */
export async function lookUp(
  registry: Registry,
  name: string,
  type: string,
): Promise<DnsRecords | undefined> {
  const labels = name.toLowerCase().split(".").slice(0, -1);
  if (labels.length === 0) return apex(registry, type);
  if (labels.at(-1) === (await registry.self()).datacenter) labels.pop();
  const lookup = LOOKUPS.get(labels.pop() ?? "");
  return labels.length > 0 ? lookup?.(registry, labels, name, type) : undefined;
}
