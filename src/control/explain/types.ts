import type { Clash } from "../../gateway/routing/clash.js";
import type { TagOrigin } from "../../gateway/snapshot.js";
import type { Foresight } from "../../gateway/stage.js";

/** One place at which an application is reached: its host, its prefix, or one of its patterns. */
export interface RouteView {
  readonly application: string;
  readonly source: string;
  /**
   * A TCP route has the name that clients ask for, or `*`, as its host, and an empty path. A rule has the host and
   * the path of the alternative that matched, or else of its first.
   */
  readonly type: "host" | "path" | "pattern" | "rule" | "tcp";
  /** Absent: any host. An application with several hosts has a route for each. */
  readonly host?: string;
  /** The prefix or the pattern. */
  readonly path: string;
  /** What else a request must meet, in words. Absent: nothing. */
  readonly conditions?: readonly string[];
  /** For a route of Fabio or Traefik: what it matches, as it was written. */
  readonly rule?: string;
  /** Where a number orders the rules of its source: the highest wins. */
  readonly priority?: number;
  /** For a route from tags: the service, and the tag that makes it. */
  readonly service?: string;
  readonly tag?: string;
  /** Set on a route from tags that answers 503: the tag at fault, and why. */
  readonly refusal?: TagOrigin["refusal"];
}

export interface InstanceView {
  /** `address:port`, or a name that has no address. */
  readonly address: string;
  /** `standby` gets requests only when none is `in`; `unknown` needs a running gateway or a first request. */
  readonly state: "in" | "standby" | "out" | "unknown";
  readonly reason?: string;
  /** Requests under way, over all workers. */
  readonly active?: number;
  /** In a split: the name of the part that it serves. */
  readonly part?: string;
  /** These come from the registry. */
  readonly id?: string;
  readonly node?: string;
  readonly health?: "passing" | "warning" | "critical";
  readonly weight?: number;
  /** Where tags set weights or canaries: its part of the requests, from 0 to 1. */
  readonly share?: number;
  readonly canary?: true;
  readonly zone?: string;
  readonly datacenter?: string;
}

/** One part of a split. */
export interface PartView {
  readonly name: string;
  readonly weight: number;
  /** Of the new clients, from 0 to 1, while all parts can serve. */
  readonly share: number;
  readonly backend_urls: readonly string[];
  /** Those that follow the split. */
  readonly stages: Explanation["stages"];
}

export interface ListedRoute extends RouteView {
  /** Only for a split. */
  readonly parts?: readonly PartView[];
  /** Its URLs, or its service's name as a URL. A pattern's target is part of them. */
  readonly backends: readonly string[];
  /** For an application without a backend: what the gateway answers. */
  readonly answer?: string;
  readonly stages: readonly string[];
  /** Set on a route that never gets a request: who has its name or its place. */
  readonly lostTo?: Clash["winner"];
}

export interface OwnRouteView {
  readonly path: string;
  readonly purpose: string;
}

/** The answer of `GET /routes`. */
export interface RouteList {
  readonly own: readonly OwnRouteView[];
  readonly routes: readonly ListedRoute[];
  readonly clashes: readonly Clash[];
  /** One entry for each application in force. */
  readonly instances: readonly {
    readonly application: string;
    readonly instances: readonly InstanceView[];
  }[];
  readonly notes: readonly string[];
}

/** A route that did not get the request. */
export interface OtherRoute extends RouteView {
  readonly reason: string;
}

export interface StageVerdict extends Foresight {
  readonly stage: string;
}

/** The answer of `GET /explain`. */
export interface Explanation {
  readonly method: string;
  /** Empty for a bare path. */
  readonly host: string;
  /** After dot segments are resolved. */
  readonly target: string;
  /** After `trusted_proxies` had its say. Absent if no address was given. */
  readonly client_ip?: string;
  readonly listener: string;
  readonly outcome: "forwarded" | "answered" | "own" | "refused" | "no_route";
  /** Where the gateway refuses or answers the request itself. */
  readonly status?: number;
  readonly reason: string;
  /** The stage that would refuse the request, or answer it by itself. */
  readonly refused_by?: string;
  readonly answered_by?: string;
  /** Of the stages that would not, or might not, pass the request on. */
  readonly verdicts: readonly StageVerdict[];
  readonly application?: string;
  readonly source?: string;
  readonly route?: RouteView;
  /** The first of `backend_urls`, which has one entry for each configured URL. */
  readonly backend_url?: string;
  readonly backend_urls: readonly string[];
  /** Those in use, outermost first. */
  readonly stages: readonly { readonly name: string; readonly detail: string }[];
  /** Only for a split, where `stages` ends with the choice among them. */
  readonly parts?: readonly PartView[];
  readonly instances: readonly InstanceView[];
  /** Routes whose host and path fit, but whose conditions the request fails. */
  readonly passed_over: readonly OtherRoute[];
  /** Routes that fit too, but come later. */
  readonly shadowed: readonly OtherRoute[];
  readonly clashes: readonly Clash[];
  /** Only without a route. */
  readonly near: readonly OtherRoute[];
  readonly notes: readonly string[];
}
