import type { Config } from "../../config/schema.js";
import { hasTag, isLocal } from "../instances.js";
import type { CatalogReader, RunningSource, SuppliedApplication } from "../route-source.js";
import { servicesOf } from "../selector.js";
import { Discovery } from "./discovery.js";

/** Runs a `Discovery` while the configuration asks for one, and starts afresh when the tag changes. */
export class DiscoverySource implements RunningSource {
  catalog: CatalogReader | undefined;
  readonly #onChange: () => void;
  #settings: Config["discovery"];
  #discovery: Discovery | undefined;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  configure({ discovery: settings }: Config): void {
    this.#settings = settings;
    if (settings?.tag === this.#discovery?.tag) return;
    this.#discovery?.close();
    this.#discovery = settings && new Discovery(settings.tag, this.#onChange);
    this.catalog = this.#discovery && this.#readerFor(this.#discovery);
  }

  applications(): SuppliedApplication[] {
    return (this.#settings && this.#discovery?.routes(this.#settings.defaults)) ?? [];
  }

  warnings(): readonly string[] {
    return this.#discovery?.problems ?? [];
  }

  close(): void {
    this.#discovery?.close();
  }

  #readerFor(discovery: Discovery): CatalogReader {
    return {
      select: (services) => {
        const datacenters = this.#settings?.defaults.backend.datacenters;
        return services
          .filter(([, tags]) => hasTag(tags, discovery.tag))
          .flatMap(([name]) => servicesOf({ services: [name], datacenters }));
      },
      // Instances in other datacenters only take over a route; they never make one.
      update: (key, instances) => {
        if (isLocal(key)) discovery.update(key, instances);
      },
    };
  }
}
