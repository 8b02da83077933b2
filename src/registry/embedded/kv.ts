import type { KvEntry } from "../model.js";
import { RegistryError } from "../port.js";
import { BlockedQueries, type WatchableQuery } from "./blocking.js";
import { limit, MAX_KEY_BYTES, MAX_KEYS, MAX_KV_BYTES, MAX_VALUE_BYTES } from "./limits.js";
import { SortedKeys } from "./sorted-keys.js";
import type { StoredKey } from "./storage/shapes.js";
import type { RegistryStorage } from "./storage/store.js";
import type { Table } from "./storage/table.js";

const MAX_TOMBSTONES = 10_000;

const sizeOf = (key: string, stored: StoredKey | undefined): number =>
  stored ? Buffer.byteLength(key) + Buffer.byteLength(stored.value, "base64") : 0;

const entryOf = (key: string, { flags, value, created, modified }: StoredKey): KvEntry => ({
  LockIndex: 0,
  Key: key,
  Flags: flags,
  Value: value || null,
  CreateIndex: created,
  ModifyIndex: modified,
});

export class Kv {
  readonly #store: RegistryStorage;
  readonly #table: Table<StoredKey>;
  /** What readers see: the table without the changes that are not yet on disk. */
  readonly #entries = new Map<string, KvEntry>();
  /** The index at which each key was deleted, so that a deletion raises the index of the key's prefixes. */
  readonly #tombstones = new Map<string, number>();
  readonly #keyWaiters = new BlockedQueries();
  readonly #prefixWaiters = new BlockedQueries();
  /** Contains at least every key of the table, of `#entries` and of `#tombstones`. */
  #sorted: SortedKeys;
  /** The lowest index of any prefix. It covers the tombstones that were dropped, or lost in a restart. */
  #floor: number;
  #latest: number;
  #bytes = 0;

  constructor(store: RegistryStorage) {
    this.#store = store;
    this.#floor = this.#latest = store.firstIndex;
    this.#table = store.table<StoredKey>("kv", {
      changed: (key, before, after) => {
        this.#bytes += sizeOf(key, after) - sizeOf(key, before);
      },
      committed: (key, stored) => this.#publish(key, stored),
    });
    for (const [key, stored] of this.#table.rows) this.#entries.set(key, entryOf(key, stored));
    this.#sorted = new SortedKeys(this.#entries.keys());
  }

  key(key: string): WatchableQuery<KvEntry | undefined> {
    return {
      index: () => this.#entries.get(key)?.ModifyIndex ?? this.#latest,
      value: () => this.#entries.get(key),
      watch: this.#keyWaiters.on(key),
    };
  }

  keys(prefix: string): WatchableQuery<KvEntry[]> {
    const changedAt = (key: string): number =>
      this.#entries.get(key)?.ModifyIndex ?? this.#tombstones.get(key) ?? 0;
    return {
      index: () =>
        this.#sorted.under(prefix).reduce((index, key) => Math.max(index, changedAt(key)), this.#floor),
      value: () => this.#sorted.under(prefix).flatMap((key) => this.#entries.get(key) ?? []),
      watch: this.#prefixWaiters.on(prefix),
    };
  }

  async put(
    key: string,
    content: Uint8Array | string,
    { cas, flags = 0 }: { cas?: number; flags?: number },
  ): Promise<boolean> {
    if (key === "") throw new RegistryError("Missing key name", 400);
    if (!Number.isSafeInteger(flags) || flags < 0) {
      throw new RegistryError(
        `Invalid flags: expected a whole number from 0 to ${Number.MAX_SAFE_INTEGER}`,
        400,
      );
    }
    limit("the key's size in bytes", Buffer.byteLength(key), MAX_KEY_BYTES);
    limit("the value's size in bytes", Buffer.byteLength(content), MAX_VALUE_BYTES);
    const value = Buffer.from(content).toString("base64");
    return this.#store.write(() => {
      const old = this.#table.rows.get(key);
      if (cas !== undefined && cas !== (old?.modified ?? 0)) return false;
      if (old?.value === value && old.flags === flags) return true;
      const modified = this.#store.nextIndex();
      this.#table.set(key, { value, flags, created: old?.created ?? modified, modified });
      limit("the number of keys", this.#table.rows.size, MAX_KEYS);
      limit("the size of all keys and values in bytes", this.#bytes, MAX_KV_BYTES);
      this.#sorted.add(key);
      return true;
    });
  }

  async delete(key: string, { recurse, cas }: { recurse?: boolean; cas?: number }): Promise<boolean> {
    if (key === "" && !recurse) throw new RegistryError("Missing key name", 400);
    if (recurse && cas !== undefined) throw new RegistryError("Conflicting flags: recurse and cas", 400);
    return this.#store.write(() => {
      if (this.#tombstones.size > MAX_TOMBSTONES) this.#dropTombstones();
      const old = this.#table.rows.get(key);
      if (old && cas !== undefined && cas !== old.modified) return false;
      for (const each of recurse ? this.#sorted.under(key) : [key]) this.#table.set(each, undefined);
      return true;
    });
  }

  wakeAll(): void {
    this.#keyWaiters.wakeAll();
    this.#prefixWaiters.wakeAll();
  }

  #publish(key: string, stored: StoredKey | undefined): void {
    const index = stored?.modified ?? this.#store.nextIndex();
    this.#latest = Math.max(this.#latest, index);
    if (stored) {
      this.#entries.set(key, entryOf(key, stored));
      this.#tombstones.delete(key);
    } else {
      this.#entries.delete(key);
      this.#tombstones.set(key, index);
    }
    this.#keyWaiters.wake(key);
    this.#prefixWaiters.wakeWhere((prefix) => key.startsWith(prefix));
  }

  #dropTombstones(): void {
    this.#floor = this.#latest;
    this.#tombstones.clear();
    this.#sorted = new SortedKeys(
      this.#sorted.under("").filter((key) => this.#entries.has(key) || this.#table.rows.has(key)),
    );
  }
}
