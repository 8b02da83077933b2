import { isDeepStrictEqual } from "node:util";
import { keyOf, type RegisteredInstance } from "../instances.js";
import { Definitions } from "./definitions.js";
import type { TagProblem } from "./dialect.js";
import { LINGER_MS } from "./limits.js";
import { type DefinitionVersions, type ReadingRules, ServiceTags } from "./service-tags.js";

/** Keeps `definitions` in step with the instances of all services. Services go by their `keyOf`. */
export class TagCatalog<Value> {
  readonly definitions = new Definitions<Value>();
  readonly #onChange: () => void;
  readonly #services = new Map<string, ServiceTags<Value>>();
  readonly #lingering = new Map<string, { readonly timer: NodeJS.Timeout; afterwards(): void }>();

  /** `onChange` is called when a definition or a problem has changed, and so not for a mere change of health. */
  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  update(key: string, instances: readonly RegisteredInstance[], rules: ReadingRules<Value>): void {
    // Those that are there by then may have problems to report.
    const linger = (): void => this.#linger(key, () => this.update(key, instances, rules));
    if (instances.length === 0) {
      linger();
      return;
    }
    const name = instances[0]?.service ?? "";
    if (!selects(rules, name, [...new Set(instances.flatMap(({ tags }) => tags))])) {
      // The tags have been taken off, unless their instances have left, or all are canaries, which need carry none.
      const isDeserted = this.#services.get(key)?.isDeserted(instances);
      if (!isDeserted && !instances.every(({ tags }) => rules.isCanary(tags))) this.remove(key);
      if (!this.#services.has(key)) return;
    }
    const service = this.#services.get(key) ?? new ServiceTags<Value>();
    const { inForce, problems } = service;
    this.#services.set(key, service);
    if (!service.vote(instances, rules)) {
      linger();
      return;
    }
    this.#stopLingering(key);
    if (this.#define(key, inForce) || !isDeepStrictEqual(problems, service.problems)) this.#onChange();
  }

  remove(key: string): void {
    const service = this.#services.get(key);
    if (!service) return;
    this.#services.delete(key);
    this.#stopLingering(key);
    this.#define(key, service.inForce);
    this.#onChange();
  }

  has(key: string): boolean {
    return this.#services.has(key);
  }

  lingers(service: string): boolean {
    return this.#lingering.size > 0 && this.#lingering.has(keyOf({ name: service }));
  }

  problems(): TagProblem[] {
    return [...this.#services.values()].flatMap(({ problems }) => problems);
  }

  /** The dialect has other settings, so all must be read and compiled again. */
  invalidate(): void {
    for (const service of this.#services.values()) service.forgetReadings();
    this.definitions.invalidate();
  }

  /** The routes of a service that has left go now, since there are no tags to read anew. */
  dropLingering(): void {
    for (const key of this.#lingering.keys()) this.remove(key);
  }

  close(): void {
    for (const key of this.#lingering.keys()) this.#stopLingering(key);
  }

  #linger(key: string, afterwards: () => void): void {
    const service = this.#services.get(key);
    const begun = this.#lingering.get(key);
    if (begun) begun.afterwards = afterwards;
    if (!service || begun) return;
    const timer = setTimeout(() => {
      const ended = this.#lingering.get(key);
      this.remove(key);
      ended?.afterwards();
    }, LINGER_MS).unref();
    this.#lingering.set(key, { timer, afterwards });
    this.#define(key, service.inForce);
    this.#onChange();
  }

  #stopLingering(key: string): void {
    clearTimeout(this.#lingering.get(key)?.timer);
    this.#lingering.delete(key);
  }

  /** Returns whether anything has changed. */
  #define(serviceKey: string, before: DefinitionVersions<Value>): boolean {
    const service = this.#services.get(serviceKey);
    const lingers = this.#lingering.has(serviceKey);
    let hasChanged = false;
    for (const key of new Set([...before.keys(), ...(service?.inForce.keys() ?? [])])) {
      const version = service?.inForce.get(key);
      const serving = service?.serving.get(key) ?? 0;
      const definer = service && version && { service: service.name, version, serving, lingers };
      if (this.definitions.set(key, serviceKey, definer)) hasChanged = true;
    }
    return hasChanged;
  }
}

/** A dialect that fails here gets to read the tags, where the failure is reported. */
export function selects<Value>(
  { dialect }: ReadingRules<Value>,
  service: string,
  tags: readonly string[],
): boolean {
  try {
    return dialect.selects(service, tags);
  } catch {
    return true;
  }
}
