import { isLocal, ownKeyOf, type RegisteredInstance } from "../instances.js";
import { instanceBehind } from "../sidecars.js";
import type { SidecarReading } from "./dialect.js";

/** Keeps instances and their sidecars, which arrive apart, for a dialect that reads the tags of sidecars. */
export class SidecarTags {
  readonly #reading: SidecarReading;
  readonly #own = new Map<string, readonly RegisteredInstance[]>();
  readonly #sidecars = new Map<string, readonly RegisteredInstance[]>();

  constructor(reading: SidecarReading) {
    this.#reading = reading;
  }

  /** Takes the instances or the sidecars of a local service, and gives its instances with the tags to read. */
  update(key: string, found: readonly RegisteredInstance[]): readonly RegisteredInstance[] {
    const service = ownKeyOf(key);
    const known = isLocal(key) ? this.#own : this.#sidecars;
    if (found.length > 0) known.set(service, found);
    else known.delete(service);
    const instances = this.#own.get(service) ?? [];
    const sidecars = this.#sidecars.get(service);
    if (!sidecars) return instances;

    const behind = instanceBehind(instances);
    const tagsOf = new Map(
      sidecars.map((sidecar) => {
        const own = behind(sidecar);
        return [own, own && this.#reading.tagsOf(own.tags, sidecar.tags)];
      }),
    );
    if (![...tagsOf.values()].some(Boolean)) return instances;
    return instances.flatMap((instance) => {
      const tags = tagsOf.get(instance);
      if (tags) return { ...instance, tags };
      // Until its sidecar is registered, its own tags would ask for a route without the guards of the others.
      return tagsOf.has(instance) || !this.#reading.isWanted(instance.tags) ? instance : [];
    });
  }
}
