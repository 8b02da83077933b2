import { groupBy } from "../registry/catalog/compare.js";
import type { KvEntry } from "../registry/model.js";
import { isRefusal, type Query, type QueryResult, type Registry } from "../registry/port.js";
import { type Dependency, idOf, scopeOf, scopeText } from "./dependency.js";
import type { Subscription } from "./query-scheduler.js";

type KeyDependency = Dependency;
type KeyGroup = readonly [KeyDependency, ...KeyDependency[]];

/**
 * The most queries that can be polled every second. To stay within it, keys are grouped even if their common prefix
 * is the whole store.
 */
const MOST_GROUPS = 50;

export interface KeyListener {
  isKnownAbsent(key: KeyDependency): boolean;
  onKey(key: KeyDependency, entry: KvEntry | undefined): void;
  /** The grouping has changed, so `subscriptions` should be called again. */
  onRegroup(): void;
}

function commonPrefix([first, ...others]: KeyGroup): string {
  // By code points, as half of a surrogate pair cannot be sent.
  const prefix = [...first.name];
  for (const { name } of others) while (!name.startsWith(prefix.join(""))) prefix.pop();
  return prefix.join("");
}

const folderOf = ({ name }: KeyDependency): string => name.split("/", 1)[0] as string;

/** Follows single keys: each by its own query while there is room, and otherwise by prefixes that they share. */
export class KeyWatcher {
  readonly #registry: Registry;
  readonly #listener: KeyListener;
  /** The IDs of keys that need their own query, because their absence from a prefix's answer proves nothing. */
  #unlisted = new Set<string>();

  constructor(registry: Registry, listener: KeyListener) {
    this.#registry = registry;
    this.#listener = listener;
  }

  /** `room` is the number of queries that may block. Those that serve the most keys come first. */
  subscriptions(keys: readonly KeyDependency[], room: number): Subscription[] {
    this.#unlisted = new Set(keys.map(idOf).filter((id) => this.#unlisted.has(id)));
    if (keys.length <= room) return keys.map((key) => this.#single(key));
    const listed = keys.filter((key) => !this.#unlisted.has(idOf(key)));
    let groups = groupBy(listed, (key) => JSON.stringify([scopeText(key), folderOf(key)]));
    if (groups.size > MOST_GROUPS) groups = groupBy(listed, scopeText);
    return [
      ...([...groups.values()] as [KeyDependency, ...KeyDependency[]][])
        .sort((one, other) => other.length - one.length)
        .map((group) => (group.length > 1 ? this.#merged(group) : this.#single(group[0]))),
      ...keys.filter((key) => this.#unlisted.has(idOf(key))).map((key) => this.#single(key)),
    ];
  }

  #single(key: KeyDependency): Subscription {
    return { id: idOf(key), read: (query) => this.#read(key, query) };
  }

  async #read(key: KeyDependency, query: Query): Promise<QueryResult<KvEntry | undefined>> {
    const result = await this.#registry.key(key.name, { ...query, ...scopeOf(key) });
    query.signal?.throwIfAborted();
    this.#listener.onKey(key, result.value);
    return result;
  }

  #merged(group: KeyGroup): Subscription {
    const read: Subscription["read"] = async (query) => {
      const { signal, maxStaleMs } = query;
      const result = await this.#registry
        .keys(commonPrefix(group), { ...query, ...scopeOf(group[0]) })
        .catch((error: unknown) => {
          if (isRefusal(error)) this.#separate(group);
          throw error;
        });
      signal.throwIfAborted();
      const entries = new Map(result.value.map((entry) => [entry.Key, entry]));
      for (const key of group) if (entries.has(key.name)) this.#listener.onKey(key, entries.get(key.name));
      // The answer for a prefix leaves out keys that ACLs hide. Only a query for the key itself shows that it is
      // missing.
      const hidden: KeyDependency[] = [];
      for (const key of group) {
        if (entries.has(key.name) || this.#listener.isKnownAbsent(key)) continue;
        try {
          if ((await this.#read(key, { signal, maxStaleMs })).value) hidden.push(key);
        } catch (error) {
          if (!isRefusal(error)) throw error;
          hidden.push(key);
        }
      }
      if (hidden.length > 0) this.#separate(hidden);
      return { value: group.map(({ name }) => entries.get(name)), index: result.index };
    };
    return { id: JSON.stringify(group.map(idOf).sort()), read };
  }

  #separate(keys: readonly KeyDependency[]): void {
    for (const key of keys) this.#unlisted.add(idOf(key));
    this.#listener.onRegroup();
  }
}
