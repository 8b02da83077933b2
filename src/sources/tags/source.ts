import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../config/schema.js";
import { CanaryTag } from "../canary-tag.js";
import { isLocal, keyOf, ownKeyOf, type ServiceRef, type TaggedServices } from "../instances.js";
import type {
  CatalogReader,
  RunningSource,
  SourceHost,
  SuppliedApplication,
  SuppliedTcpRoute,
  TcpJudge,
} from "../route-source.js";
import { type Selector, servicesOf } from "../selector.js";
import type { DiscoveringConfig } from "./admission.js";
import { selects, TagCatalog } from "./catalog.js";
import { type AdmittedRoute, type CompiledKey, compileKey } from "./compiled-key.js";
import { withinDatacenterLimit } from "./datacenter-limit.js";
import type { DefinitionInForce, DialectFactory } from "./dialect.js";
import { problemLines } from "./problem-lines.js";
import type { RefusedTagRoute, ReportedTagRoute, TagReport } from "./report.js";
import type { ReadingRules } from "./service-tags.js";
import { SidecarTags } from "./sidecar-tags.js";

interface DialectInUse<Value> extends ReadingRules<Value> {
  readonly config: DiscoveringConfig;
}

/** The file's own routes play no part in what tags may do. */
const policyOf = ({ applications: _applications, tcp: _tcp, ...policy }: Config): unknown => policy;

/** Makes routes of the tags of one dialect. A change is compiled when routes are next asked for, and only that change. */
export class TagSource<Value> implements RunningSource {
  catalog: CatalogReader | undefined;
  readonly #makeDialect: DialectFactory<Value>;
  readonly #host: SourceHost;
  #inUse: DialectInUse<Value> | undefined;
  #services = this.#newCatalog();
  readonly #compiled = new Map<string, CompiledKey>();
  /** The compiled keys, after the limit that spans all keys of a service. */
  #admitted: readonly CompiledKey[] = [];
  #lingering = new Set<string>();
  /** Those that lead beyond the local instances with the tags: to another datacenter, or to sidecars. */
  #further = new Map<string, Selector>();
  /** Why the judge turned a TCP route down. */
  #turnedDown = new Map<SuppliedTcpRoute, string>();
  #report: TagReport | undefined;
  #logged = new Set<string>();

  constructor(makeDialect: DialectFactory<Value>, host: SourceHost) {
    this.#makeDialect = makeDialect;
    this.#host = host;
  }

  configure(given: Config): void {
    const { discovery } = given;
    const dialect = discovery && this.#makeDialect(given);
    const before = this.#inUse?.config;
    this.#report = undefined;
    if (!dialect) {
      this.close();
      this.#services = this.#newCatalog();
      this.#compiled.clear();
      this.#admitted = [];
      this.#further.clear();
      this.#inUse = this.catalog = undefined;
      return;
    }
    const config =
      before && isDeepStrictEqual(policyOf(before), policyOf(given)) ? before : { ...given, discovery };
    const canaryTag = CanaryTag.of(config);
    const isCanary = (tags: readonly string[]): boolean => canaryTag?.marks({ tags }) === true;
    const inUse = { dialect, config, isCanary };
    this.#inUse = inUse;
    if (!isDeepStrictEqual(before?.discovery, discovery)) this.#services.dropLingering();
    this.#services.invalidate();
    const sidecars = dialect.sidecars && new SidecarTags(dialect.sidecars);
    // A new reader is told of all known instances, before routes are next asked for.
    this.catalog = {
      select: (services) => this.#select(services, inUse),
      update: (key, instances) => {
        // Instances in other datacenters only take over a route; they never make one.
        const service = sidecars ? ownKeyOf(key) : key;
        if (isLocal(service))
          this.#services.update(service, sidecars?.update(key, instances) ?? instances, inUse);
      },
    };
  }

  applications(): SuppliedApplication[] {
    this.#compile();
    const applications: SuppliedApplication[] = [];
    this.#lingering = new Set();
    for (const { http } of this.#admitted) {
      for (const admitted of http) {
        const { supplied, refusal } = admitted;
        const lingers = this.#lingers(admitted);
        // A route that answers by itself would not turn to 503, so it goes with its service.
        if (!supplied || (lingers && !supplied.selector && !refusal)) continue;
        if (lingers) this.#lingering.add(supplied.name);
        applications.push(supplied);
      }
    }
    return applications;
  }

  inForce(key: string): readonly DefinitionInForce<Value>[] {
    return this.#services.definitions.inForce(key);
  }

  otherSelectors(): Selector[] {
    // After a start from the stored state, whatever is not named here at once is forgotten.
    this.catchUp();
    return [...this.#further.values()];
  }

  lingers(name: string): boolean {
    return this.#lingering.has(name);
  }

  tcpRoutes(judge: TcpJudge): SuppliedTcpRoute[] {
    this.#compile();
    const offered = this.#admitted
      .flatMap(({ tcp }) => tcp)
      .sort(
        (a, b) =>
          Number(this.#lingers(a)) - Number(this.#lingers(b)) || (a.route.name < b.route.name ? -1 : 1),
      )
      .flatMap(({ supplied }) => supplied ?? []);
    this.#turnedDown = new Map();
    if (offered.length > 0) this.#report = undefined;
    return offered.filter((route) => {
      const reason = judge(route);
      if (reason !== undefined) this.#turnedDown.set(route, reason);
      return reason === undefined;
    });
  }

  tagReport(): TagReport | undefined {
    if (!this.#inUse) return undefined;
    this.#report ??= this.#makeReport();
    return this.#report;
  }

  problems(): string[] {
    const report = this.tagReport();
    return report ? problemLines(report, "error") : [];
  }

  /** The control plane asks for these after each snapshot, which is also the time to log the new errors. */
  warnings(): string[] {
    const errors = this.problems();
    for (const line of errors) if (!this.#logged.has(line)) this.#host.log.error(line);
    this.#logged = new Set(errors);
    const report = this.tagReport();
    return report ? problemLines(report, "warning") : [];
  }

  close(): void {
    this.#services.close();
  }

  #newCatalog(): TagCatalog<Value> {
    return new TagCatalog<Value>(() => {
      this.#report = undefined;
      this.#host.changed();
    });
  }

  #select(list: TaggedServices, inUse: DialectInUse<Value>): ServiceRef[] {
    const { datacenters } = inUse.config.discovery.defaults.backend;
    return list.flatMap(([name, tags]) => {
      if (selects(inUse, name, tags)) {
        const own = servicesOf({ services: [name], datacenters });
        return inUse.dialect.sidecars?.isWanted(tags) ? [...own, { name, connect: true }] : own;
      }
      // The instances say when the tags are gone, since the list may be older or newer than what they last said.
      return this.#services.has(keyOf({ name })) ? { name } : [];
    });
  }

  #lingers({ route }: AdmittedRoute<unknown>): boolean {
    return this.#services.lingers(route.service);
  }

  #compile(): void {
    if (this.catchUp()) queueMicrotask(() => this.#host.reselect?.());
  }

  catchUp(): boolean {
    if (!this.#inUse) return false;
    const { definitions } = this.#services;
    const stale = definitions.takeStale();
    if (stale.size === 0) return false;
    for (const key of stale) {
      if (!definitions.has(key)) this.#compiled.delete(key);
      else this.#compiled.set(key, compileKey(key, { ...this.#inUse, definitions }, this.#compiled.get(key)));
    }
    this.#admitted = withinDatacenterLimit([...this.#compiled.values()]);
    this.#report = undefined;
    return this.#noteFurther();
  }

  /** Returns whether the services of `otherSelectors` have changed. */
  #noteFurther(): boolean {
    const further = new Map<string, Selector>();
    for (const { http, tcp } of this.#admitted) {
      for (const { supplied } of [...http, ...tcp]) {
        const selector = supplied?.selector;
        if (!selector?.connect && !selector?.datacenters?.length) continue;
        further.set(servicesOf(selector).map(keyOf).join(), selector);
      }
    }
    const before = this.#further;
    this.#further = further;
    return further.size !== before.size || [...further.keys()].some((key) => !before.has(key));
  }

  #makeReport(): TagReport {
    const served: ReportedTagRoute[] = [];
    const refused: RefusedTagRoute[] = [];
    const problems = this.#services.problems();
    const add = (kind: "http" | "tcp", admitted: AdmittedRoute<unknown>, turnedDown?: string): void => {
      if (this.#lingers(admitted)) return;
      const { name, service, tag } = admitted.route;
      const refusal = turnedDown === undefined ? admitted.refusal : { tag, message: turnedDown };
      const answers503 = kind === "http" && admitted.supplied !== undefined;
      if (refusal) refused.push({ name, kind, service, tag, refusal, answers503 });
      else served.push({ name, kind, service, tag });
      for (const warning of admitted.warnings ?? [])
        problems.push({ severity: "warning", service, ...warning });
    };
    for (const { http, tcp, problems: ofKey } of this.#admitted) {
      for (const each of http) add("http", each);
      for (const each of tcp) add("tcp", each, each.supplied && this.#turnedDown.get(each.supplied));
      problems.push(...ofKey);
    }
    return { served, refused, problems: problems.filter(({ service }) => !this.#services.lingers(service)) };
  }
}
