import type { Config } from "../../config/schema.js";
import { CanaryTag } from "../canary-tag.js";
import { isLocal } from "../instances.js";
import type { CatalogReader, RunningSource, SourceHost, SuppliedApplication } from "../route-source.js";
import type { Selector } from "../selector.js";
import type { ReportedTagRoute, TagReport } from "../tags/report.js";
import { TagSource } from "../tags/source.js";
import { isPlain, mainKeyOf, ownDialect, type TaggedApplication } from "./dialect.js";
import { Discovery, type RouteModel } from "./discovery.js";

/** Joins the routes by name and ID with what our own tags say. The former start afresh when the tag changes. */
export class DiscoverySource implements RunningSource {
  catalog: CatalogReader | undefined;
  readonly #host: SourceHost;
  readonly #tags: TagSource<TaggedApplication>;
  #settings: Config["discovery"];
  #discovery: Discovery | undefined;
  #served: readonly SuppliedApplication[] = [];
  #misnamed: readonly string[] = [];

  constructor(host: SourceHost) {
    this.#host = host;
    this.#tags = new TagSource(ownDialect, host);
  }

  configure(config: Config): void {
    const { discovery: settings } = config;
    this.#settings = settings;
    this.#tags.configure(config);
    if (settings?.tag !== this.#discovery?.tag) {
      this.#discovery?.close();
      this.#discovery = settings && new Discovery(settings.tag, () => this.#host.changed());
    }
    const [reader, discovery] = [this.#tags.catalog, this.#discovery];
    if (discovery) discovery.canaryTag = CanaryTag.of(config);
    this.catalog = reader && {
      select: reader.select,
      update(key, instances) {
        reader.update(key, instances);
        // Instances in other datacenters only take over a route; they never make one.
        if (isLocal(key)) discovery?.update(key, instances);
      },
    };
  }

  applications(): readonly SuppliedApplication[] {
    const tagged = this.#tags.applications();
    const placed = tagged.filter(({ origin }) => origin?.claims);
    const models = new Map(
      tagged.flatMap((it) => (it.origin?.claims ? [] : [[it.name.toLowerCase(), it] as const])),
    );
    const modelOf = (service: string): RouteModel => {
      const [own] = this.#tags.inForce(mainKeyOf(service));
      return !own || isPlain(own.value) ? "defaults" : (models.get(service.toLowerCase()) ?? "none");
    };
    const named = (this.#settings && this.#discovery?.routes(this.#settings.defaults, modelOf)) ?? [];
    // The name of a route decides which tokens open it, and of two with one name only one is served.
    const taken = new Set(placed.map(({ name }) => name));
    const endings = (["fabio", "traefik"] as const).flatMap((tool) =>
      this.#settings?.[tool] ? `@${tool}` : [],
    );
    const isOthers = ({ name }: SuppliedApplication): boolean =>
      endings.some((ending) => name.endsWith(ending));
    const misnamed = new Set([
      ...placed.filter(isOthers),
      ...named.filter((it) => isOthers(it) || taken.has(it.name)),
    ]);
    this.#misnamed = [...misnamed].map(
      ({ name }) =>
        `the service name or ID ${JSON.stringify(name)} gets no route, as tags give such names to theirs`,
    );
    this.#served = [...named, ...placed].filter((each) => !misnamed.has(each));
    return this.#served;
  }

  catchUp(): boolean {
    return this.#tags.catchUp();
  }

  otherSelectors(): readonly Selector[] {
    return this.#tags.otherSelectors();
  }

  lingers(name: string): boolean {
    return this.#tags.lingers(name) || (this.#discovery?.lingers(name) ?? false);
  }

  tagReport(): TagReport | undefined {
    const report = this.#tags.tagReport();
    const tag = this.#settings?.tag ?? "";
    const served = this.#served
      .filter(({ name, origin }) => !origin?.refusal && !this.lingers(name))
      .map(({ name, origin, selector }): ReportedTagRoute => {
        return {
          name,
          kind: "http",
          service: origin?.service ?? selector?.services[0] ?? name,
          tag: origin?.tag ?? tag,
        };
      });
    return report && { ...report, served };
  }

  problems(): readonly string[] {
    return this.#tags.problems();
  }

  warnings(): readonly string[] {
    return [...(this.#discovery?.problems ?? []), ...this.#misnamed, ...this.#tags.warnings()];
  }

  close(): void {
    this.#tags.close();
    this.#discovery?.close();
  }
}
