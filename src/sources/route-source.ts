import type { TcpRouteConfig } from "../config/schema/tcp.js";
import type { Application, Config } from "../config/schema.js";
import type { ApplicationExtras, Snapshot, SourceInfo, TagOrigin } from "../gateway/snapshot.js";
import type { Log } from "../util/log.js";
import type { RegisteredInstance, ServiceRef, TaggedServices } from "./instances.js";
import type { Selector } from "./selector.js";
import type { TagReport } from "./tags/report.js";

/** A place that applications come from. Its name, rank and trust go with each of them to the workers. */
export interface RouteSource extends SourceInfo {
  /** Runs once, before the first configuration. It gives undefined if the flags leave this source off. */
  open(host: SourceHost): Promise<RunningSource | undefined>;
}

/** What the control plane gives to a source. */
export interface SourceHost {
  readonly log: Log;
  /** The value of `-consul-base`. */
  readonly consulBase: string | undefined;
  /** Says that `applications` may give something new. `configure` and `KvReader.update` need not call it. */
  changed(): void;
  /** Says that `otherSelectors` may give something new. */
  reselect?(): void;
}

export interface RunningSource {
  /** Loads the code that a configuration needs. That configuration may still be refused. */
  prepare?(config: Config): Promise<void>;
  /** Takes each good configuration, before anything else is asked of the source. */
  configure(config: Config): void;
  /** An application that has not changed must be the same object as before, or the workers compile it again. */
  applications(): readonly SuppliedApplication[];
  /** Runs after `applications`. It offers each route to `judge`, and leaves out those that are turned down. */
  tcpRoutes?(judge: TcpJudge): readonly SuppliedTcpRoute[];
  /** What it made of tags, as of the last calls of `applications` and `tcpRoutes`. Undefined while it reads none. */
  tagReport?(): TagReport | undefined;
  /** Whether a route of the last call of `applications` is only kept because its instances have just left. */
  lingers?(name: string): boolean;
  /** The instances that it needs beside those of its applications, as for TCP routes. */
  otherSelectors?(): readonly Selector[];
  /** Does the work that it has put off until routes are asked for. Returns whether `otherSelectors` has changed. */
  catchUp?(): boolean;
  /** Ignored unless the source has `trust.sharedSettings`. */
  overrides?(): SettingOverrides;
  /** Faults in what the user wrote. The source logs them itself, and `explain` repeats them. */
  problems?(): readonly string[];
  /** What the last call of `applications` left out, and why. The control plane logs each when it first appears. */
  warnings?(): readonly string[];
  /** For a source that reads the keys under `-consul-base`. */
  readonly kv?: KvReader;
  /** For a source that makes applications from the catalog. A new reader is told of all known instances. */
  readonly catalog?: CatalogReader;
  close?(): void;
}

/** If its extras change, `application` must be a new object too. */
export interface SuppliedApplication extends ApplicationExtras {
  readonly name: string;
  readonly application: Application;
  /** Which instances serve it. By default, those that its `backend` names. */
  readonly selector?: Selector;
  /** Where its split divides the instances of `selector`: the services of each part. */
  readonly partServices?: readonly (readonly string[])[];
}

export interface SuppliedTcpRoute {
  readonly name: string;
  readonly route: TcpRouteConfig;
  readonly selector: Selector;
  readonly origin: TagOrigin;
}

/** Says why a route cannot stand beside the routes of other sources and those before it. Undefined if it can. */
export type TcpJudge = (route: SuppliedTcpRoute) => string | undefined;

/** Settings that all applications share, and that replace those of the configuration file. */
export interface SettingOverrides {
  readonly quota?: { readonly burst: number; readonly window: number };
  readonly caching?: Snapshot["cachingDefaults"];
}

/** A key, and its value in base64. */
export type KvPair = readonly [key: string, value: string];

export interface KvReader {
  /** Takes all keys, from the registry or from disk. Returns whether an application or a setting changed. */
  update(pairs: readonly KvPair[]): boolean;
  /** The keys to keep on disk, for a start at which the registry is down. */
  lastGood(): KvPair[];
}

export interface CatalogReader {
  /** The services to follow for this source. It must include all that its applications lead to. */
  select(services: TaggedServices): ServiceRef[];
  /** Takes all instances, or all sidecars, of a followed service, by their `keyOf`. A service that has gone has none. */
  update(key: string, instances: readonly RegisteredInstance[]): void;
}

/** The part of a source that is plain data, and so can be sent to a worker. */
export const infoOf = ({ name, title, rank, trust }: SourceInfo): SourceInfo => ({
  name,
  title,
  rank,
  trust,
});
