import { LRUCache } from "lru-cache";
import { detached } from "./entry.js";
import type { Fetch } from "./fetch.js";
import { MAX_HINT_BYTES } from "./limits.js";

/** Who could have used the last answer under a key: any request, those with its credentials, or none. */
export type Audience = "all" | "owner" | "nobody";

/** The fetches under way in one worker, and what past ones taught about waiting for them. */
export class Traffic {
  readonly #byUrl = new Map<string, Set<Fetch>>();
  readonly #joinable = new Map<string, Fetch>();
  readonly #audiences = new LRUCache<string, Audience>({
    maxSize: MAX_HINT_BYTES,
    sizeCalculation: (_audience, key) => key.length + 100,
  });

  add(fetch: Fetch, url: string, mergeKey: string | undefined): void {
    this.#byUrl.set(url, (this.#byUrl.get(url) ?? new Set<Fetch>()).add(fetch));
    if (mergeKey !== undefined) this.#joinable.set(mergeKey, fetch);
  }

  joinable(mergeKey: string): Fetch | undefined {
    return this.#joinable.get(mergeKey);
  }

  close(fetch: Fetch, mergeKey: string | undefined): void {
    if (mergeKey !== undefined && this.#joinable.get(mergeKey) === fetch) this.#joinable.delete(mergeKey);
  }

  remove(fetch: Fetch, url: string): void {
    const fetches = this.#byUrl.get(url);
    if (fetches?.delete(fetch) && fetches.size === 0) this.#byUrl.delete(url);
  }

  urls(): Iterable<string> {
    return this.#byUrl.keys();
  }

  fetchesOf(url: string): Fetch[] {
    return [...(this.#byUrl.get(url) ?? [])];
  }

  audienceOf(key: string): Audience {
    return this.#audiences.get(key) ?? "all";
  }

  learn(key: string, audience: Audience): void {
    if (audience === "all") this.#audiences.delete(key);
    else if (this.audienceOf(key) !== audience) this.#audiences.set(detached(key), audience);
  }
}
