import type { TcpRouteConfig } from "../config/schema/tcp.js";
import type { Application, Config, StageSections } from "../config/schema.js";
import type { TlsSecrets } from "../http/tls/terminator.js";
import type { OwnListener } from "../util/own-listeners.js";
import type { ErrorPageNames } from "./error-page.js";
import type { Condition } from "./routing/conditions.js";
import type { RouteRule } from "./routing/rules/rule.js";
import type { ServedFiles } from "./served-files.js";
import type { MeshCredentials, MeshIdentity } from "./upstream/mesh/identity.js";

export type Authentication = NonNullable<Config["authentication"]>;

/** What a source of routes may do beyond supplying ordinary applications. Whatever it does not list is denied. */
export interface SourceTrust {
  /** Its application is the identity provider's if `provider.service` names it. That one needs no token. */
  readonly providerByName?: true;
  /** Its application is the provider's if it has the provider's URL, and may relax the TLS checks of that URL. */
  readonly providerByUrl?: true;
  /** Its URLs may lead to any of the gateway's own ports, and its services to the ports of proxied traffic. */
  readonly ownPorts?: true;
  /** It may replace the quota and the cache's defaults, which all applications share. */
  readonly sharedSettings?: true;
  /** The hosts of its routes get certificates by ACME. */
  readonly certificates?: true;
}

/** Where an application comes from. Code asks for the rank or the trust, and never compares the name. */
export interface SourceInfo {
  /** As `explain`, `routes` and the metrics show it. */
  readonly name: string;
  /** As it stands in a sentence, such as "the KV store". */
  readonly title: string;
  /** Of two applications with one name or one route, that of the lower rank wins. */
  readonly rank: number;
  readonly trust?: SourceTrust;
}

/** A stage that runs at a place of the source's choosing, as a middleware of Traefik does. One stage may run twice. */
export interface ChainStep {
  /** The `name` of its definition. */
  readonly stage: string;
  /** What that definition's `plan` would have given. */
  readonly options: unknown;
  /** What `explain` says that it comes from, such as `middleware auth`. */
  readonly title: string;
  /** Runs before the client is asked to sign in. Only for a step that neither needs a user nor reveals anything. */
  readonly early?: true;
  /** Runs only in the part of the split with this name, once that is chosen. Never for a guard. */
  readonly part?: string;
}

/** Where in the catalog a route was written. */
export interface TagOrigin {
  readonly service: string;
  /** It shows no secret. */
  readonly tag: string;
  /** Set if the route is not served, and answers 503: the tag at fault, and why. Clients are not told. */
  readonly refusal?: { readonly tag: string; readonly message: string };
  /**
   * Set if the tags chose the host or the path, and not the service's name. Such a route takes no request from a
   * guarded route of the file or KV, and its hosts count for nothing else, unless they are in `listedHosts`.
   */
  readonly claims?: {
    /** Those of its hosts, exact or with `*.`, that `discovery.hosts` covers. */
    readonly listedHosts: readonly string[];
    /** The names, all within `discovery.hosts`, that may get a certificate on its account. */
    readonly certificates: readonly string[];
  };
}

/** What a source may say of an application beside its keys. */
export interface ApplicationExtras {
  /** Takes the place of `routing`, which is then `/` with nothing stripped. */
  readonly rule?: RouteRule | undefined;
  /** Outermost first. */
  readonly steps?: readonly ChainStep[] | undefined;
  readonly origin?: TagOrigin | undefined;
}

export interface ApplicationEntry extends ApplicationExtras {
  readonly name: string;
  readonly source: SourceInfo;
  readonly application: Application;
  /** The group of instances that serves it. Absent: its URLs, or its service's name in DNS. */
  readonly group?: string;
  /** What a request must meet beside the host and the path. */
  readonly conditions?: readonly Condition[];
  /** Where it has several backends: one entry for each, which is this one with that backend and its group. */
  readonly branches?: readonly ApplicationEntry[];
  /** Set on a branch: the name of its part of the split. */
  readonly part?: string;
}

/** What a pool is made from: an application's entry, or a TCP route's. */
export interface PoolOwner extends Pick<ApplicationEntry, "name" | "source" | "group" | "part"> {
  readonly application: Pick<Application, "backend">;
  readonly branches?: readonly PoolOwner[];
  /** Set for a TCP route. */
  readonly route?: string;
}

/** A TCP route. Its `name` is `tcp:` and then `route`, which keeps it apart from the applications in lists. */
export interface TcpEntry extends PoolOwner, Omit<TcpRouteConfig, "backend" | "tls"> {
  /** Its key in the `tcp` section, or the name that tags give it. */
  readonly route: string;
  readonly application: Pick<TcpRouteConfig, "backend">;
  /** That of its listener. */
  readonly port: number | undefined;
  readonly terminates: boolean;
  readonly origin?: TagOrigin | undefined;
}

/** All that a route table is made of. It includes the top-level sections of the stages. */
export interface Snapshot extends StageSections {
  readonly applications: readonly ApplicationEntry[];
  /** Absent without TCP routes. */
  readonly tcp?: readonly TcpEntry[] | undefined;
  readonly proxy: Config["proxy"];
  /** Absent: the embedded store. */
  readonly redis?: Config["redis"];
  readonly logging?: Config["logging"];
  /** Where the gateway itself listens. Only a source with `trust.ownPorts` may lead there. */
  readonly ownListeners?: readonly OwnListener[];
  readonly files?: ServedFiles | undefined;
  /** Those of `defaults`, for the errors of requests that reach no application. */
  readonly errorPages?: ErrorPageNames | undefined;
  /** The port on which clients reach the gateway over TLS. Absent: 443. */
  readonly httpsPort?: number | undefined;
  /** Whether `defaults` has `https_only`, which then holds for the routes that sign users in too. */
  readonly httpsOnlyByDefault?: boolean | undefined;
  /** The URLs of `auth.forward` in the file's defaults. They are the file's, whichever application inherits them. */
  readonly defaultAuthUrls?: readonly string[] | undefined;
  /** The `routing.host` of the file's defaults. They are the file's, also on a route from tags that inherits them. */
  readonly defaultHosts?: readonly string[] | undefined;
  /** The value of `-ui-dir`. */
  readonly uiDir?: string;
  /** For the transports alone: it holds private keys. */
  readonly tls?: TlsSecrets;
}

/** What all applications share. Stages declare the members that their `derive` adds. */
export interface Settings extends Omit<Snapshot, "applications" | "tls"> {}

/** A healthy instance from the registry. */
export interface Member {
  /** A name, or an IP address without brackets. */
  readonly address: string;
  readonly port: number;
  readonly weight: number;
  /** It gets requests only while no member of a lower tier can take them. */
  readonly tier: number;
  /** Given where the application's `backend.service` may not be this member's. */
  readonly service?: string;
  /** Set if it is a way into the service from Consul Connect. */
  readonly mesh?: MeshIdentity | undefined;
  /** Set on a canary: the part of the pool's requests, from 0 to 1, that all canaries get together. */
  readonly canaryShare?: number | undefined;
  /** Its weight is a promised share, which holds however busy it is. */
  readonly exactWeight?: true | undefined;
  /** The backend's own `Host` is its address and port, and not its service's name. */
  readonly hostIsAddress?: true | undefined;
  /** Set where one pool is divided into the parts of a split: the weight of its whole part. */
  readonly partWeight?: number | undefined;
}

/** A change to the data plane, made at one stroke. Plain data: it crosses a process boundary as JSON. */
export interface Update {
  /** Absent: the routes stay as they are. */
  readonly snapshot?: Snapshot;
  /** The groups that changed. One that has gone has no members. */
  readonly groups: readonly (readonly [group: string, members: readonly Member[]])[];
  /** Absent: the credentials for Consul Connect stay as they are. */
  readonly mesh?: MeshCredentials | undefined;
}
