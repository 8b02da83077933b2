import type {
  Check,
  CheckStatus,
  KvEntry,
  Node,
  NodeServices,
  Registration,
  Service,
  ServiceHealth,
  UserEvent,
} from "../model.js";
import {
  type ClusterList,
  type ClusterRecord,
  type IndexedTable,
  type MeshApi,
  type Query,
  type QueryResult,
  type Registry,
  RegistryError,
} from "../port.js";
import { ConsulApi, escaped, escapedForReading, whyUnaddressable } from "./api.js";
import type { ConsulSettings } from "./settings.js";
import * as is from "./shapes.js";
import { ConsulTransport, type TransportLimits } from "./transport.js";

/** Older versions of Consul send these messages with a 500, and newer ones with a 404. */
const UNKNOWN_SERVICE = /unknown service/i;
const UNKNOWN_CHECK = /unknown check|does not have associated TTL/i;

/** No service and no node is expected to match this name, so a query for it gives an index and no data. */
const NOBODY = "servicegateway-index-probe";

/** `JSON.parse` would round `Flags` above 2^53, so long ones pass through it as strings. */
function parseEntries(text: string): unknown {
  const quoted = text.replace(/("Flags":\s*)(\d{16,20})(?=\s*[,}])/g, '$1"$2"');
  if (quoted.length === text.length) return JSON.parse(text);
  return JSON.parse(quoted, (key, value: unknown) => {
    if (key !== "Flags" || typeof value !== "string") return value;
    return Number.isSafeInteger(Number(value)) ? Number(value) : BigInt(value);
  });
}

/** Consul Enterprise wraps its list of imported services. */
type ClusterAnswer = ClusterRecord[] | { readonly ImportedServices?: ClusterRecord[] | null } | null;

const ENTRIES = { shape: is.listOf(is.kvEntry), missing: [], parse: parseEntries };

/** A Consul agent, by its HTTP API. It connects only when it is first asked something. */
export class ConsulClient implements Registry {
  readonly name: string;
  readonly mesh: MeshApi = {
    roots: (query) => this.#api.read({ path: "agent/connect/ca/roots", shape: is.meshRoots }, query),
    leaf: async (service, query) =>
      this.#api.read({ path: `agent/connect/ca/leaf/${escaped(service)}`, shape: is.meshLeaf }, query),
    health: async (service, query) =>
      this.#api.read(
        { path: `health/connect/${escaped(service)}`, shape: is.listOf(is.serviceHealth) },
        query,
      ),
  };
  readonly #transport: ConsulTransport;
  readonly #api: ConsulApi;
  readonly #datacenter: string | undefined;

  /** Throws if a TLS file cannot be read or is not valid. */
  constructor(settings: ConsulSettings, limits: Partial<TransportLimits> = {}) {
    this.name = `Consul at ${settings.url}`;
    this.#transport = new ConsulTransport(settings, limits);
    this.#api = new ConsulApi(settings, this.#transport);
    this.#datacenter = settings.datacenter;
  }

  async key(key: string, query?: Query): Promise<QueryResult<KvEntry | undefined>> {
    if (!key) throw new RegistryError("the key's name is empty", 400);
    const path = `kv/${escapedForReading(key)}`;
    const result = await this.#api.read<KvEntry[]>({ path, ...ENTRIES }, query);
    return { ...result, value: result.value[0] };
  }

  async keys(prefix: string, query?: Query): Promise<QueryResult<readonly KvEntry[]>> {
    const path = `kv/${escapedForReading(prefix)}`;
    return this.#api.read<KvEntry[]>({ path, params: { recurse: true }, ...ENTRIES }, query);
  }

  async putKey(
    key: string,
    body: Uint8Array | string,
    options: { cas?: number; flags?: number } = {},
  ): Promise<boolean> {
    const params = { cas: options.cas, flags: options.flags, dc: this.#datacenter };
    return this.#api.json({ method: "PUT", path: `kv/${escaped(key)}`, params, body }, is.boolean);
  }

  async deleteKey(key: string, options: { recurse?: boolean; cas?: number } = {}): Promise<boolean> {
    const params = { recurse: options.recurse, cas: options.cas, dc: this.#datacenter };
    return this.#api.json({ method: "DELETE", path: `kv/${escaped(key)}`, params }, is.boolean);
  }

  async services(query?: Query): Promise<QueryResult<Readonly<Record<string, readonly string[]>>>> {
    const endpoint = { path: "catalog/services", shape: is.mapOf(is.tags) };
    const result = await this.#api.read<Record<string, string[] | null>>(endpoint, query);
    const entries = Object.entries(result.value).map(([name, tags]) => [name, tags ?? []]);
    return { ...result, value: Object.fromEntries(entries) };
  }

  async health(service: string, query?: Query): Promise<QueryResult<readonly ServiceHealth[]>> {
    return this.#api.read(
      { path: `health/service/${escaped(service)}`, shape: is.listOf(is.serviceHealth) },
      query,
    );
  }

  async checks(state: CheckStatus | "any", query?: Query): Promise<QueryResult<readonly Check[]>> {
    return this.#api.read({ path: `health/state/${escaped(state)}`, shape: is.listOf(is.check) }, query);
  }

  async checksOf(service: string, query?: Query): Promise<QueryResult<readonly Check[]>> {
    return this.#api.read({ path: `health/checks/${escaped(service)}`, shape: is.listOf(is.check) }, query);
  }

  async nodes(query?: Query): Promise<QueryResult<readonly Node[]>> {
    return this.#api.read({ path: "catalog/nodes", shape: is.listOf(is.node) }, query);
  }

  async node(name: string, query?: Query): Promise<QueryResult<NodeServices | undefined>> {
    const endpoint = { path: `catalog/node/${escaped(name)}`, shape: is.optional(is.nodeServices) };
    const result = await this.#api.read<NodeServices | null>(endpoint, query);
    return { ...result, value: result.value ?? undefined };
  }

  async datacenters(): Promise<readonly string[]> {
    return this.#api.json({ method: "GET", path: "catalog/datacenters" }, is.listOf(is.text));
  }

  async clusterList(list: ClusterList, { partition, signal }: Query = {}): Promise<readonly ClusterRecord[]> {
    const path = list.replace("Services", "-services");
    const call = { method: "GET", path, params: { partition, dc: this.#datacenter }, signal } as const;
    const answer = await this.#api.json<ClusterAnswer>(call, is.clusterAnswer);
    return (Array.isArray(answer) ? answer : answer?.ImportedServices) ?? [];
  }

  async events(name: string | undefined, query?: Query): Promise<QueryResult<readonly UserEvent[]>> {
    return this.#api.read({ path: "event/list", params: { name }, shape: is.listOf(is.event) }, query);
  }

  async indexOf(table: IndexedTable, query?: Query): Promise<QueryResult<unknown>> {
    const shape = (): boolean => true;
    if (table === "checks") return this.#api.read({ path: `health/checks/${NOBODY}`, shape }, query);
    if (table === "services") {
      const params = { "node-meta": `${NOBODY}:1` };
      return this.#api.read({ path: "catalog/services", params, shape }, query);
    }
    const path = `kv/${escapedForReading(table.keyPrefix)}`;
    return this.#api.read({ path, params: { keys: true, separator: "/" }, shape, missing: [] }, query);
  }

  async mayRead(
    resource: "key" | "service" | "node",
    name: string,
    query: Query = {},
  ): Promise<boolean | undefined> {
    const { datacenter, namespace: Namespace, partition: Partition, signal } = query;
    const body = JSON.stringify([
      { Resource: resource, Segment: name, Access: "read", Namespace, Partition },
    ]);
    const params = { dc: datacenter || this.#datacenter };
    const call = { method: "POST", path: "internal/acl/authorize", params, body, signal } as const;
    // Consul's own UI uses this endpoint, but it is not documented, so callers must cope without an answer.
    const answer = await this.#api.json<{ Allow: boolean }[]>(call, is.listOf(is.permission)).catch(() => []);
    return answer[0]?.Allow;
  }

  whyUnreadable(service: string): string | undefined {
    return whyUnaddressable(service);
  }

  async self(): Promise<{ readonly node: string; readonly datacenter: string }> {
    type Self = { Config: { NodeName: string; Datacenter: string } };
    const { Config } = await this.#api.json<Self>({ method: "GET", path: "agent/self" }, is.agent);
    return { node: Config.NodeName, datacenter: Config.Datacenter };
  }

  async localServices(): Promise<Readonly<Record<string, Service>>> {
    return this.#api.json({ method: "GET", path: "agent/services" }, is.mapOf(is.service));
  }

  async register(registration: Registration): Promise<void> {
    // Throws for an ID that cannot be put in a path, since such an instance could never be deregistered.
    escaped(registration.ID || registration.Name);
    const params = { "replace-existing-checks": "true" };
    await this.#api.command({ path: "agent/service/register", params, body: JSON.stringify(registration) });
  }

  async deregister(id: string): Promise<void> {
    await this.#api.command({ path: `agent/service/deregister/${escaped(id)}` }, UNKNOWN_SERVICE);
  }

  async updateCheck(id: string, status: CheckStatus, output = ""): Promise<boolean> {
    const body = JSON.stringify({ Status: status, Output: output });
    return this.#api.command({ path: `agent/check/update/${escaped(id)}`, body }, UNKNOWN_CHECK);
  }

  async setMaintenance(serviceId: string, enable: boolean, reason?: string): Promise<void> {
    const params = { enable: String(enable), reason };
    await this.#api.command({ path: `agent/service/maintenance/${escaped(serviceId)}`, params });
  }

  /** Reads the TLS files again, for new connections. If one is not valid, it throws and changes nothing. */
  reloadTls(): void {
    this.#transport.reloadTls();
  }

  /** For a client that another has replaced: it still works, but keeps no connection open between requests. */
  closeIdleConnections(): void {
    this.#transport.closeIdleConnections();
  }

  async close(): Promise<void> {
    this.#transport.close();
  }
}
