import type { DefinitionInForce, DefinitionLookup } from "./dialect.js";
import type { DefinitionVersion } from "./votes.js";

interface Definer<Value> {
  readonly service: string;
  readonly version: DefinitionVersion<Value>;
  readonly serving: number;
  /** Its instances have left. It counts only where no other service defines the key. */
  readonly lingers: boolean;
}

/** One answer of a lookup, and the keys whose compilation has asked for it. */
interface LookupAnswer<Value> {
  readonly definers: readonly Definer<Value>[];
  readonly given: readonly DefinitionInForce<Value>[];
  readonly askedBy: Set<string>;
}

type LookupKind = "all" | "distinct";

/** The definitions of all services by key. It knows which keys a change leaves to be compiled again. */
export class Definitions<Value> {
  /** By key, then by the service's `keyOf`. */
  readonly #definers = new Map<string, Map<string, Definer<Value>>>();
  readonly #answers = {
    all: new Map<string, LookupAnswer<Value>>(),
    distinct: new Map<string, LookupAnswer<Value>>(),
  };
  readonly #asked = new Map<string, (readonly [LookupKind, string])[]>();
  readonly #changed = new Set<string>();

  /** Undefined takes the service's definition away. Returns whether that is a change. */
  set(key: string, serviceKey: string, definer: Definer<Value> | undefined): boolean {
    const definers = this.#definers.get(key) ?? new Map<string, Definer<Value>>();
    const old = definers.get(serviceKey);
    if (isSame(old, definer) && old?.lingers === definer?.lingers) return false;
    if (definer) definers.set(serviceKey, definer);
    else definers.delete(serviceKey);
    const isRecount =
      old && definer && isSame(old, { ...definer, serving: old.serving }) && old.lingers === definer.lingers;
    // Among services that agree, health decides nothing.
    if (isRecount && [...definers.values()].every(({ version }) => version.json === old.version.json))
      return false;
    if (definers.size > 0) this.#definers.set(key, definers);
    else this.#definers.delete(key);
    this.#changed.add(key);
    return true;
  }

  has(key: string): boolean {
    return this.#definers.has(key);
  }

  inForce(key: string): readonly DefinitionInForce<Value>[] {
    return this.#answerFor(key, "all").given;
  }

  /** A service that defines the key. */
  serviceOf(key: string): string {
    return this.#definersOf(key, "distinct")[0]?.service ?? "";
  }

  /** Makes the next `takeStale` give every key. */
  invalidate(): void {
    for (const key of this.#definers.keys()) this.#changed.add(key);
    for (const key of [...this.#asked.keys()]) this.#forget(key);
  }

  /** The keys that have come or gone, and those for which a lookup would now give something else. */
  takeStale(): Set<string> {
    const stale = new Set<string>();
    for (const key of this.#changed) {
      if (this.#asked.has(key) !== this.has(key)) stale.add(key);
      for (const kind of ["all", "distinct"] as const) {
        const answer = this.#answers[kind].get(key);
        if (!answer) continue;
        const now = this.#definersOf(key, kind);
        if (now.length === answer.definers.length && now.every((it, at) => isSame(it, answer.definers[at])))
          continue;
        for (const asker of answer.askedBy) stale.add(asker);
      }
    }
    this.#changed.clear();
    // An outdated answer goes with the last key that has asked for it.
    for (const key of stale) this.#forget(key);
    return stale;
  }

  /** For compiling one key. It notes what is asked. */
  lookupFor(asker: string): DefinitionLookup<Value> {
    const asked: (readonly [LookupKind, string])[] = [];
    this.#asked.set(asker, asked);
    return (key, which) => {
      const kind = which ?? "all";
      const answer = this.#answers[kind].get(key) ?? this.#answerFor(key, kind);
      this.#answers[kind].set(key, answer);
      if (!answer.askedBy.has(asker)) asked.push([kind, key]);
      answer.askedBy.add(asker);
      return answer.given;
    };
  }

  #answerFor(key: string, kind: LookupKind): LookupAnswer<Value> {
    const definers = this.#definersOf(key, kind);
    const given = definers.map(({ service, version, serving }) => ({
      service,
      value: version.value,
      serving,
    }));
    return { definers, given, askedBy: new Set() };
  }

  #definersOf(key: string, kind: LookupKind): Definer<Value>[] {
    const all = [...(this.#definers.get(key)?.values() ?? [])];
    const live = all.filter(({ lingers }) => !lingers);
    const sorted = (live.length > 0 ? live : all).sort((a, b) => (a.service < b.service ? -1 : 1));
    if (kind === "all") return sorted;
    const seen = new Set<string>();
    return sorted.filter(({ version }) => !seen.has(version.json) && seen.add(version.json));
  }

  #forget(asker: string): void {
    for (const [kind, key] of this.#asked.get(asker) ?? []) {
      const answer = this.#answers[kind].get(key);
      answer?.askedBy.delete(asker);
      if (answer?.askedBy.size === 0) this.#answers[kind].delete(key);
    }
    this.#asked.delete(asker);
  }
}

const isSame = <Value>(a: Definer<Value> | undefined, b: Definer<Value> | undefined): boolean =>
  a?.service === b?.service && a?.version.json === b?.version.json && a?.serving === b?.serving;
