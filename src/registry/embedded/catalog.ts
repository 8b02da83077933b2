import { isDeepStrictEqual } from "node:util";
import type { Check, CheckStatus, Node, NodeServices, Service, ServiceHealth, Versioned } from "../model.js";
import { BlockedQueries, type WatchableQuery } from "./blocking.js";
import { MultiMap } from "./multi-map.js";
import {
  type CheckDescription,
  checkRecord,
  OWN_CHECK,
  OWN_SERVICE,
  OWN_SERVICE_RECORD,
  type Unversioned,
} from "./records.js";
import type { CheckResult } from "./storage/shapes.js";

/** The `ServiceID` of the node's own checks. */
const NODE = "";

function inOrder<T>(ids: Iterable<string>, records: ReadonlyMap<string, T>): T[] {
  return [...ids].sort().flatMap((id) => records.get(id) ?? []);
}

function differs(old: Partial<Versioned> | undefined, next: object): boolean {
  return (
    !old || !isDeepStrictEqual(old, { ...next, CreateIndex: old.CreateIndex, ModifyIndex: old.ModifyIndex })
  );
}

/**
 * Services and checks as readers see them. Each topic that a query can wait for has the index of its last change.
 */
export class Catalog {
  readonly #node: Node;
  readonly #nextIndex: () => number;
  readonly #services = new Map<string, Service>();
  readonly #checks = new Map<string, Check>();
  /** By name in lower case. */
  readonly #instanceIds = new MultiMap<string>();
  /** By service ID. */
  readonly #checkIds = new MultiMap<string>();
  readonly #indexes = new Map<string, number>();
  readonly #waiters = new BlockedQueries();
  readonly #healthWaiters = new BlockedQueries();

  constructor(node: Node, nextIndex: () => number) {
    this.#node = node;
    this.#nextIndex = nextIndex;
    this.setService(OWN_SERVICE, OWN_SERVICE_RECORD);
    this.setCheck(
      OWN_CHECK,
      { name: "Serf Health Status", notes: "" },
      { status: "passing", output: "Agent alive and reachable" },
    );
  }

  services(): WatchableQuery<Record<string, string[]>> {
    return this.#view("services", () => {
      const tags = new Map<string, Set<string>>();
      for (const { Service, Tags } of this.#services.values()) {
        const union = tags.get(Service) ?? new Set();
        for (const tag of Tags ?? []) union.add(tag);
        tags.set(Service, union);
      }
      return Object.fromEntries([...tags.keys()].sort().map((name) => [name, [...(tags.get(name) ?? [])]]));
    });
  }

  health(service: string): WatchableQuery<ServiceHealth[]> {
    const name = service.toLowerCase();
    return {
      index: () => Math.max(this.#serviceIndex(name), this.#index("node checks")),
      value: () => {
        const shared = this.#checksOn(NODE);
        return inOrder(this.#instanceIds.get(name), this.#services).map((Service) => ({
          Node: this.#node,
          Service,
          Checks: [...shared, ...this.#checksOn(Service.ID)],
        }));
      },
      watch: this.#healthWaiters.on(name),
    };
  }

  checksOf(service: string): WatchableQuery<Check[]> {
    const name = service.toLowerCase();
    return {
      index: () => this.#serviceIndex(name),
      value: () =>
        inOrder(
          [...this.#instanceIds.get(name)].flatMap((id) => [...this.#checkIds.get(id)]),
          this.#checks,
        ),
      watch: this.#healthWaiters.on(name),
    };
  }

  checks(state: CheckStatus | "any"): WatchableQuery<Check[]> {
    return this.#view(`state/${state}`, () =>
      inOrder(this.#checks.keys(), this.#checks).filter(({ Status }) => state === "any" || Status === state),
    );
  }

  localChecks(): Record<string, Check> {
    const checks = this.checks("any")
      .value()
      .filter(({ CheckID }) => CheckID !== OWN_CHECK);
    return Object.fromEntries(
      checks.map((check) => [check.CheckID, { ...check, CreateIndex: 0, ModifyIndex: 0 }]),
    );
  }

  nodes(): WatchableQuery<Node[]> {
    return this.#view("nodes", () => [this.#node]);
  }

  node(name: string): WatchableQuery<NodeServices | undefined> {
    const { Node, ID } = this.#node;
    if (![Node.toLowerCase(), ID].includes(name.toLowerCase())) return this.#view("nodes", () => undefined);
    return this.#view("services", () => ({
      Node: this.#node,
      Services: Object.fromEntries(inOrder(this.#services.keys(), this.#services).map((it) => [it.ID, it])),
    }));
  }

  /** Undefined removes it. */
  setService(id: string, record: Unversioned<Service> | undefined): void {
    const old = this.#services.get(id);
    if (record ? !differs(old, record) : !old) return;
    const index = this.#nextIndex();
    if (old) this.#instanceIds.delete(old.Service.toLowerCase(), id);
    if (record) {
      this.#services.set(id, { ...record, CreateIndex: old?.CreateIndex ?? index, ModifyIndex: index });
      this.#instanceIds.add(record.Service.toLowerCase(), id);
      for (const check of this.#checksOn(id)) {
        const { CreateIndex, ModifyIndex, ...rest } = check;
        this.#putCheck(
          check.CheckID,
          { ...rest, ServiceName: record.Service, ServiceTags: record.Tags },
          index,
        );
      }
    } else this.#services.delete(id);
    for (const each of [old, record]) if (each) this.#raiseService(each.Service, index);
    this.#raise("services", index);
  }

  setCheck(id: string, check: CheckDescription, outcome: CheckResult): void {
    this.#putCheck(
      id,
      checkRecord(this.#node, id, check, outcome, this.#services.get(check.serviceId ?? NODE)),
    );
  }

  /**
   * Wakes no blocking query. Many checks print the time, and watch handlers should not run each time that one does.
   */
  setOutput(id: string, output: string): void {
    const check = this.#checks.get(id);
    if (check) this.#checks.set(id, { ...check, Output: output });
  }

  removeCheck(id: string): void {
    this.#putCheck(id, undefined);
  }

  wakeAll(): void {
    this.#waiters.wakeAll();
    this.#healthWaiters.wakeAll();
  }

  #putCheck(id: string, record: Unversioned<Check> | undefined, at?: number): void {
    const old = this.#checks.get(id);
    if (record ? !differs(old, record) : !old) return;
    const index = at ?? this.#nextIndex();
    if (old) this.#checkIds.delete(old.ServiceID, id);
    if (record) {
      this.#checks.set(id, { ...record, CreateIndex: old?.CreateIndex ?? index, ModifyIndex: index });
      this.#checkIds.add(record.ServiceID, id);
    } else this.#checks.delete(id);
    for (const check of [old, record]) {
      if (!check) continue;
      this.#raise(`state/${check.Status}`, index);
      if (check.ServiceID !== NODE) this.#raiseService(check.ServiceName, index);
      else {
        this.#indexes.set("node checks", index);
        this.#healthWaiters.wakeAll();
      }
    }
    this.#raise("state/any", index);
  }

  #checksOn(serviceId: string): Check[] {
    return inOrder(this.#checkIds.get(serviceId), this.#checks);
  }

  #view<T>(topic: string, value: () => T): WatchableQuery<T> {
    return { index: () => this.#index(topic), value, watch: this.#waiters.on(topic) };
  }

  #index(topic: string): number {
    return this.#indexes.get(topic) ?? this.#node.ModifyIndex;
  }

  /**
   * Services without instances share one index, as in Consul, so that the names of removed services take no memory.
   */
  #serviceIndex(name: string): number {
    return this.#indexes.get(`service/${name}`) ?? this.#index("extinct");
  }

  #raise(topic: string, index: number): void {
    this.#indexes.set(topic, index);
    this.#waiters.wake(topic);
  }

  #raiseService(service: string, index: number): void {
    const name = service.toLowerCase();
    this.#indexes.delete(`service/${name}`);
    this.#indexes.set(this.#instanceIds.get(name).size > 0 ? `service/${name}` : "extinct", index);
    this.#healthWaiters.wake(name);
  }
}
