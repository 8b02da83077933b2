import type { Config } from "../../config/schema.js";
import type { RouteRule } from "../../gateway/routing/rules/rule.js";
import type { ChainStep } from "../../gateway/snapshot.js";
import type { RegisteredInstance } from "../instances.js";
import type { Selector } from "../selector.js";

/**
 * One way to write routes in a service's tags. A dialect only translates. `TagSource` does what all have in common:
 * it settles rollouts, enforces what tags may do, reports, and compiles only what has changed.
 */
export interface Dialect<Value> {
  /** Whether to follow a service, given the tags of all its instances together. */
  selects(service: string, tags: readonly string[]): boolean;
  /** The tags to read for an instance, or why it defines nothing. Absent: its own, as they are. */
  admit?(instance: RegisteredInstance): readonly string[] | TagProblem;
  /** What one instance's tags define. It depends on its arguments alone, and never throws: a fault is part of a value. */
  read(service: string, tags: readonly string[]): readonly TagDefinition<Value>[];
  /** What one key leads to. It runs again only when something changes that it has asked `lookUp` for. */
  compile(key: string, lookUp: DefinitionLookup<Value>): TagOutcome;
  /** Whether an instance takes requests. Absent: `DefinitionInForce.serving` is not counted, and health compiles nothing. */
  serves?(instance: RegisteredInstance): boolean;
  /** Whether a tag is written in this dialect. Only those count towards the limits. Absent: all tags do. */
  owns?(tag: string): boolean;
  /** What stands for an instance whose tags are past the limits, and so are not read. Absent: it has no vote. */
  unread?(service: string, problem: TagProblem): readonly TagDefinition<Value>[];
  /** Absent: the tags of sidecars are never read. */
  readonly sidecars?: SidecarReading;
}

/** How the tags of a sidecar in Consul Connect stand in for those of its instance. */
export interface SidecarReading {
  /** Whether the sidecars of instances with these tags must be followed. */
  isWanted(tags: readonly string[]): boolean;
  /** The tags to read for an instance. Undefined: its own. */
  tagsOf(own: readonly string[], ofSidecar: readonly string[]): readonly string[] | undefined;
}

/** Runs for each configuration. Gives undefined while the configuration leaves the dialect off. */
export type DialectFactory<Value> = (config: Config) => Dialect<Value> | undefined;

/** One thing that tags define, such as a route or a middleware. */
export interface TagDefinition<Value> {
  /** Names it within the dialect, and in messages: `router shop`. Services that use one key mean one thing. */
  readonly key: string;
  /** Plain data. Instances agree if it is equal, so it leaves out what may differ by instance, such as a weight. */
  readonly value: Value;
  /** How many guards it asks for. That breaks a tie where no version is in force. Absent: the longer one wins. */
  readonly guards?: number;
  /** Set if it counts only while no instance of the service gives this key without the mark. */
  readonly isWeak?: boolean;
}

export interface DefinitionInForce<Value> {
  readonly service: string;
  readonly value: Value;
  /** How many of the service's instances serve the key. It is kept current only while the services differ on the key. */
  readonly serving: number;
}

/**
 * For each service that defines the key, in the order of their names: the version that is in force. With
 * `distinct`, of services that agree only the first is given, so one more that agrees compiles nothing again.
 */
export type DefinitionLookup<Value> = (
  key: string,
  which?: "distinct",
) => readonly DefinitionInForce<Value>[];

export interface TagOutcome {
  readonly routes?: readonly TagRoute[];
  readonly tcpRoutes?: readonly TagTcpRoute[];
  /** What could not even be made into a refused route, and what is served otherwise than it was written. */
  readonly problems?: readonly TagProblem[];
}

export interface TagProblem {
  /** An error means that something is not served. */
  readonly severity: "error" | "warning";
  readonly service: string;
  /** As it may be shown: the value of a tag that may hold a secret is left out. */
  readonly tag: string;
  /** The cause, and what to do about it. */
  readonly message: string;
}

interface TagRouteBase {
  /** Unique in the dialect. Those of other tools end in their name: `shop@traefik`. */
  readonly name: string;
  readonly service: string;
  /** The tag that makes the route, as it may be shown. */
  readonly tag: string;
  /** The keys of an application or a TCP route, as a user would write them. The source adds the defaults, and checks them. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** The tag behind a dotted key of `settings`, for messages. Absent: `tag`. */
  readonly tagOf?: Readonly<Record<string, string>>;
  /** Set if `settings.backend.tls` comes from a file of the operator's, and so may name files and replace the default. */
  readonly trustsTls?: boolean;
  /** Which instances serve it. Absent for a route that answers by itself. The source adds what `backend` says. */
  readonly selector?: Selector;
  /** Set if the dialect cannot serve it as it is written. An HTTP route then answers 503. */
  readonly refusal?: Pick<TagProblem, "tag" | "message">;
}

export interface TagRoute extends TagRouteBase {
  /** In place of `settings.routing`. The hosts that it claims are read from it. */
  readonly rule?: RouteRule;
  /** They run after the application's own guards, and so can only add to those. */
  readonly steps?: readonly ChainStep[];
  /** Further names that it wants certificates for, beside its hosts. False: none at all. */
  readonly certificates?: readonly string[] | false;
  /** Set if its path is the service's name, so that the tags claim nothing. */
  readonly isByName?: boolean;
  /** Set if the selector's services are not all reached in one way. Each part's `settings` then replace the route's. */
  readonly parts?: readonly TagRoutePart[];
}

/** The services of a pool that are reached in one way. The `settings` of parts differ only in `backend`. */
export interface TagRoutePart extends Pick<TagRouteBase, "service" | "tag" | "settings"> {
  /** The first is `service`, which names the part. */
  readonly services: readonly string[];
  /** They run once the part is chosen, so none may be a guard. */
  readonly steps: readonly ChainStep[];
}

export type TagTcpRoute = TagRouteBase;
