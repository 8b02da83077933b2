import { isDeepStrictEqual } from "node:util";
import { type Log, messageOf } from "../../util/log.js";
import type { CheckStatus, Service } from "../model.js";
import { RegistryError } from "../port.js";
import type { Catalog } from "./catalog.js";
import { CheckRunners } from "./checks/monitors.js";
import { heardNow } from "./checks/ttl.js";
import { type DefinedCheck, isStatus, maintenanceCheck } from "./definitions/check.js";
import type { RegistryDefinitions } from "./definitions/config-dir.js";
import type { DefinedService } from "./definitions/service.js";
import { clip, limit, MAX_CHECKS, MAX_SERVICES } from "./limits.js";
import { MultiMap } from "./multi-map.js";
import { localServiceRecord, serviceRecord } from "./records.js";
import type { StoredCheck, StoredService } from "./storage/shapes.js";
import type { RegistryStorage } from "./storage/store.js";
import type { Table } from "./storage/table.js";

/** Stores what is registered. Once a change is on disk, it goes to the catalog and the check runners. */
export class Agent {
  readonly #store: RegistryStorage;
  readonly #catalog: Catalog;
  readonly #log: Log;
  readonly #services: Table<StoredService>;
  readonly #checks: Table<StoredCheck>;
  /** By service ID. */
  readonly #checkIds = new MultiMap<string>();
  readonly #committed = new Map<string, StoredService>();
  #monitors: CheckRunners | undefined;

  constructor(store: RegistryStorage, catalog: Catalog, log: Log) {
    this.#store = store;
    this.#catalog = catalog;
    this.#log = log;
    this.#services = store.table<StoredService>("service", {
      committed: (id, service) => this.#publish(id, service),
    });
    this.#checks = store.table<StoredCheck>("check", {
      changed: (id, before, after) => {
        if (before?.serviceId) this.#checkIds.delete(before.serviceId, id);
        if (after?.serviceId) this.#checkIds.add(after.serviceId, id);
      },
      committed: (id, check) => this.#monitors?.set(id, check),
    });
    for (const [id, service] of this.#services.rows) this.#publish(id, service);
  }

  async startChecks(): Promise<void> {
    this.#monitors = new CheckRunners(this.#catalog, this.#log, (id) => this.#reap(id));
    for (const [id, check] of this.#checks.rows) this.#monitors.set(id, check);
    await this.#monitors.firstResults();
  }

  async stopChecks(): Promise<void> {
    const monitors = this.#monitors;
    this.#monitors = undefined;
    await monitors?.stop();
  }

  services(): Record<string, Service> {
    const sorted = [...this.#committed].sort(([a], [b]) => (a < b ? -1 : 1));
    return Object.fromEntries(sorted.map(([id, service]) => [id, localServiceRecord(id, service)]));
  }

  register({ id, service, checks }: DefinedService, replaceChecks: boolean): Promise<void> {
    return this.#store.write(() => {
      this.#putService(id, service);
      for (const check of checks) this.#putCheck(check);
      if (!replaceChecks) return;
      const kept = new Set(checks.map((check) => check.id));
      for (const checkId of [...this.#checkIds.get(id)]) {
        if (!kept.has(checkId) && this.#checks.rows.get(checkId)?.test.type !== "maintenance")
          this.#checks.set(checkId, undefined);
      }
    });
  }

  deregister(id: string): Promise<void> {
    return this.#store.write(() => this.#removeService(id));
  }

  registerCheck(check: DefinedCheck): Promise<void> {
    return this.#store.write(() => this.#putCheck(check));
  }

  deregisterCheck(id: string): Promise<void> {
    return this.#store.write(() => this.#checks.set(id, undefined));
  }

  async updateCheck(id: string, status: CheckStatus, output: string): Promise<boolean> {
    if (!isStatus(status)) throw new RegistryError(`Invalid check status: '${status}'`, 400);
    return this.#store.write(() => {
      const check = this.#checks.rows.get(id);
      if (check?.test.type !== "ttl") return false;
      this.#checks.set(id, {
        ...check,
        heard: { status, output: clip(output), until: Date.now() + check.test.ttl },
      });
      return true;
    });
  }

  /** Turns maintenance mode on or off for a service, or for the node if there is no `serviceId`. */
  setMaintenance(serviceId: string | undefined, enable: boolean, reason = ""): Promise<void> {
    return this.#store.write(() => {
      if (serviceId !== undefined && !this.#services.rows.has(serviceId)) {
        throw new RegistryError(`No service registered with ID ${JSON.stringify(serviceId)}`, 404);
      }
      const defined = maintenanceCheck(serviceId, clip(reason));
      if (!enable) this.#checks.set(defined.id, undefined);
      else if (!this.#checks.rows.has(defined.id)) this.#putCheck(defined);
    });
  }

  /**
   * Replaces everything that came from `config_dir` by what `read` returns. `read` gets a function that tells
   * whether a service was registered through the API.
   */
  configure(
    read: (isRegistered: (serviceId: string) => boolean) => RegistryDefinitions,
  ): Promise<RegistryDefinitions> {
    return this.#store.write(() => {
      const definitions = read((id) => this.#services.rows.get(id)?.source === "api");
      const { services, checks } = definitions;
      const serviceIds = new Set(services.map(({ id }) => id));
      const checkIds = new Set(checks.map(({ id }) => id));
      for (const [id, { source }] of this.#checks.rows) {
        if (source === "config" && !checkIds.has(id)) this.#checks.set(id, undefined);
      }
      for (const [id, { source }] of this.#services.rows) {
        if (source === "config" && !serviceIds.has(id)) this.#removeService(id);
      }
      for (const { id, service } of services) this.#putService(id, service);
      for (const defined of checks) {
        // An unchanged check is left alone, because a reload must not renew its TTL.
        const { heard, ...old } = this.#checks.rows.get(defined.id) ?? { heard: undefined };
        if (!isDeepStrictEqual(old, defined.check)) this.#putCheck(defined);
      }
      return definitions;
    });
  }

  #putService(id: string, service: StoredService): void {
    if (!isDeepStrictEqual(this.#services.rows.get(id), service)) this.#services.set(id, service);
    limit("the number of services", this.#services.rows.size, MAX_SERVICES);
  }

  #removeService(id: string): void {
    for (const checkId of [...this.#checkIds.get(id)]) this.#checks.set(checkId, undefined);
    this.#services.set(id, undefined);
  }

  /** As in Consul, a check that is registered again keeps its status, and its TTL starts anew. */
  #putCheck({ id, check }: DefinedCheck): void {
    if (check.serviceId !== undefined && !this.#services.rows.has(check.serviceId)) {
      throw new RegistryError(`ServiceID ${JSON.stringify(check.serviceId)} does not exist`, 500);
    }
    const old = this.#checks.rows.get(id);
    if (check.test.type === "ttl") {
      const outcome = old?.heard ? heardNow(old.heard) : { status: check.initial, output: "" };
      this.#checks.set(id, { ...check, heard: { ...outcome, until: Date.now() + check.test.ttl } });
    } else if (!isDeepStrictEqual(old, check)) this.#checks.set(id, check);
    limit("the number of checks", this.#checks.rows.size, MAX_CHECKS);
  }

  #publish(id: string, service: StoredService | undefined): void {
    if (service) this.#committed.set(id, service);
    else this.#committed.delete(id);
    this.#catalog.setService(id, service && serviceRecord(id, service));
  }

  /** Deregisters the service of a check that has been critical for too long. Returns true if the service is gone. */
  async #reap(checkId: string): Promise<boolean> {
    const judged = this.#monitors?.definitionOf(checkId);
    try {
      return await this.#store.write(() => {
        // Nothing is removed if an update or a registration has changed the check in the meantime.
        if (!judged?.serviceId || this.#checks.rows.get(checkId) !== judged) return false;
        this.#log.info(
          `deregistering the service ${judged.serviceId}: its check ${checkId} has been critical for too long`,
        );
        this.#removeService(judged.serviceId);
        return true;
      });
    } catch (error) {
      this.#log.warn(`cannot deregister the service of the check ${checkId}: ${messageOf(error)}`);
      return false;
    }
  }
}
