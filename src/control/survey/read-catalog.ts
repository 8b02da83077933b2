import type { ServiceHealth } from "../../registry/model.js";
import { type QueryResult, type Registry, RegistryError } from "../../registry/port.js";
import {
  type RegisteredInstance,
  type ServiceRef,
  type TaggedServices,
  toInstances,
  toMeshInstances,
} from "../../sources/instances.js";
import type { KvPair } from "../../sources/route-source.js";
import { messageOf } from "../../util/log.js";

const TIMEOUT_MS = 10_000;
const TOKEN = "the token (consul.token, CONSUL_HTTP_TOKEN or -token)";
const CATALOG_RIGHTS = "service:read on the services, and node:read on their nodes";

/** Single reads of a registry. One that fails rejects, with what was asked and what to do. */
export class CatalogReads {
  /** Why the answers are not the whole truth. */
  readonly gaps = new Set<string>();
  readonly #registry: Registry;
  readonly #hasMesh: boolean;
  #listed = new Set<string>();

  constructor(registry: Registry, hasMesh: boolean) {
    this.#registry = registry;
    this.#hasMesh = hasMesh;
  }

  async services(): Promise<TaggedServices> {
    const { value, filtered } = await this.#ask("the catalog", CATALOG_RIGHTS, () =>
      this.#registry.services({ timeoutMs: TIMEOUT_MS }),
    );
    const list = Object.entries(value);
    // Consul always lists itself, so an empty list behind ACLs is a hidden one.
    if (filtered && list.length === 0) throw new Error(this.#hiding("all services", CATALOG_RIGHTS));
    if (filtered) this.gaps.add(this.#hiding("some services", CATALOG_RIGHTS));
    this.#listed = new Set(list.map(([name]) => name.toLowerCase()));
    return list;
  }

  async keys(prefix: string): Promise<KvPair[]> {
    const [what, rights] = [`the keys under ${prefix}`, "key:read on that prefix"];
    const { value, filtered } = await this.#ask(what, rights, () =>
      this.#registry.keys(prefix, { timeoutMs: TIMEOUT_MS }),
    );
    if (await this.#hides(filtered, "key", prefix)) this.gaps.add(this.#hiding(what, rights));
    return value.map(({ Key, Value }) => [Key, Value ?? ""]);
  }

  async instances(service: ServiceRef): Promise<RegisteredInstance[]> {
    const { name, datacenter, connect } = service;
    const { mesh } = this.#registry;
    if (this.#registry.whyUnreadable?.(name) !== undefined || (connect && !this.#hasMesh)) return [];
    const query = { datacenter, timeoutMs: TIMEOUT_MS };
    const read = (): Promise<QueryResult<readonly ServiceHealth[]>> =>
      connect && mesh ? mesh.health(name, query) : this.#registry.health(name, query);
    if (datacenter !== undefined) {
      // Another datacenter only stands in, so the gateway would serve without it.
      const entries = await read().then(
        ({ value }) => value,
        (error) => void this.gaps.add(`cannot read the datacenter ${datacenter}: ${messageOf(error)}`),
      );
      return connect ? toMeshInstances(service, entries ?? []) : toInstances(entries ?? []);
    }
    const { value, filtered } = await this.#ask(`the service ${JSON.stringify(name)}`, CATALOG_RIGHTS, read);
    const isListedAndEmpty = filtered && !connect && this.#listed.has(name.toLowerCase());
    if (isListedAndEmpty || (await this.#hides(filtered, "service", name)))
      this.gaps.add(this.#hiding("instances", CATALOG_RIGHTS));
    return connect ? toMeshInstances(service, value) : toInstances(value);
  }

  async #hides(
    filtered: QueryResult<unknown>["filtered"],
    resource: "key" | "service",
    name: string,
  ): Promise<boolean> {
    if (filtered !== "maybe") return filtered === "yes";
    return (await this.#registry.mayRead?.(resource, name).catch(() => undefined)) === false;
  }

  #hiding(what: string, rights: string): string {
    return `the ACLs of ${this.#registry.name} hide ${what}; ${TOKEN} needs ${rights}`;
  }

  async #ask<T>(what: string, rights: string, read: () => Promise<T>): Promise<T> {
    try {
      return await read();
    } catch (error) {
      const status = error instanceof RegistryError ? error.status : undefined;
      const advice =
        status === undefined
          ? "; -tags needs a registry that is running, at the address in the file, CONSUL_HTTP_ADDR or -consul-addr"
          : status === 401 || status === 403
            ? `; ${TOKEN} must be valid, and needs ${rights}`
            : "";
      throw new Error(`cannot read ${what}: ${messageOf(error)}${advice}`);
    }
  }
}
