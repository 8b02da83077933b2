import type { Fields } from "../http/fields.js";
import type { Cancellation, IncomingRequest, Response } from "../http/message.js";
import type { CompressedCopies } from "./compressed-copies.js";
import type { ApplicationMetrics } from "./metrics.js";
import type { Route } from "./routing/route.js";
import type { RequestTrace } from "./tracing/tracer.js";
import type { Origin } from "./upstream/origin.js";
import type { CanarySide, Peer } from "./upstream/peer.js";
import type { Pool } from "./upstream/pool.js";

/** Who asks and under which public name, after `trusted_proxies` had its say. */
export interface ClientInfo {
  readonly address: string;
  /** With the port, if the client named one. */
  readonly host: string;
  readonly scheme: "http" | "https";
  /** What a trusted proxy stripped from the path, such as `/edge`, or empty. Every URL that we write starts with it. */
  readonly prefix: string;
  readonly viaTrustedProxy: boolean;
}

/**
 * The holder of a token that is known, unexpired and backed by a verified JWT. For a user of `auth.basic`, the token
 * is a digest that opens nothing, and the JWT is empty.
 */
export interface Identity {
  readonly token: string;
  readonly jwt: string;
  readonly claims: Readonly<Record<string, unknown>>;
  /** The applications that the token is limited to. Empty: it opens all. */
  readonly applications: readonly string[];
  /** Set if the client sent the JWT itself, and no stored token. It is the same for all JWTs of one subject. */
  readonly jwtClient?: string;
}

/** One request, to an application or to one of the gateway's own routes. */
export interface BaseExchange {
  /** Stages may change its headers and body. Its `target` is the public one, with dot segments resolved. */
  readonly request: IncomingRequest;
  readonly id: string;
  readonly client: ClientInfo;
  /** Stages listen to this one, not the request's, so that a copy of an exchange can outlive its client. */
  readonly cancellation: Cancellation;
  /** Set by the identify stage, for a token that is good for this application. */
  identity: Identity | undefined;
  /** Kept by `contained`: the reply of the innermost stage so far, which takes the 500 if that stage throws. */
  fallback?: Reply;
  /** Set while tracing is on. */
  trace?: RequestTrace | undefined;
}

/** Lets a stage act on what only the forward stage sees. */
export interface UpstreamHooks {
  /** Called before each attempt, with the chosen instance and the `Host` that it is sent. */
  onAttempt(instance: Origin, host: string): void;
  /** May change the headers of an interim answer, such as 103, before the client gets it. */
  onInterim(headers: Fields): void;
}

/** Keeps a client with the backend and the instance that served it before. */
export interface Affinity {
  /** The pool of that backend, if it is among these. */
  poolAmong(pools: readonly Pool[]): Pool | undefined;
  /** That instance, if it is in the pool and can take a request. */
  peerIn(pool: Pool, now: number): Peer | undefined;
  /** In a pool with canaries: the side of that instance, also once it has gone. */
  sideIn(pool: Pool, now: number): CanarySide | undefined;
  /** Called each time that one of several backends is chosen for the request. */
  onPool(pool: Pool): void;
  /** Called if a side is chosen for a request that may never reach an instance. */
  onSide(side: CanarySide | undefined): void;
  onAnswer(peer: Peer): void;
}

/** A request to an application, on its way through the stages. */
export interface Exchange extends BaseExchange {
  /** Once a stage has chosen among several backends, this and `pool` are those of the chosen one. */
  route: Route;
  /** The instances of the backend, if there is one. */
  pool: Pool | undefined;
  readonly metrics: ApplicationMetrics;
  /** What the backend is asked for: its own path, then the mapped path and query. */
  upstreamTarget: string;
  /** Set once a step has changed the path: what later steps see in place of `request.target`. */
  rewrittenTarget?: string | undefined;
  /** The user whom a step has let in. It is for the access log alone, since tags may choose the name. */
  stepUser?: string | undefined;
  /** Other guarded applications whose path the backend could take this one for. A token must open them too. */
  readonly rivals?: readonly string[] | undefined;
  /** Set on a request that a protected application lets in without a token. It gets none of our credentials. */
  anonymous?: boolean;
  /** The configured headers that may have held the token, in lower case. */
  tokenKeys?: readonly string[];
  /** Joins the cache key. A stage that makes the request differ by client adds lines to it, each after a line break. */
  cacheVariant?: string | undefined;
  /** Set if the backend is told something that holds for this request alone, so that its answer fits no other. */
  bypassesCache?: true;
  /** Removes from an interim answer, such as 103, what the application's rules remove from the final one. */
  cleanInterim?: (headers: Fields) => void;
  /** Set if the backend's CORS headers will be replaced, so that they say nothing about who may get its answer. */
  replacesCors?: true;
  /** Set by the compress stage: whether it compresses answers with these headers for the clients that want it. */
  isCompressible?: (headers: Fields) => boolean;
  /** In a pool with canaries: the side that the request is meant for, once the cache has had to know. */
  side?: CanarySide | undefined;
  /** Set by the forward stage if the answer is not from the side that the cache took it to be for. */
  leftSide?: true;
  /** Set by the sticky stage. */
  affinity?: Affinity | undefined;
  /** The application's rules for headers that the `headers` stage also writes. That stage calls it last. */
  overrideHeaders?: (headers: Fields) => void;
  /** The `Host` that the application's rules give the backend. */
  upstreamHost?: string | undefined;
  /** Set by the rewrite stage. */
  upstreamHooks?: UpstreamHooks | undefined;
  /** Set by the forward stage: milliseconds from the first attempt to the head of the answer. */
  upstreamMs: number | undefined;
}

/** Why the gateway answered by itself: the `reason` label of the error metric. */
export type Failure =
  | "upstream_unavailable"
  | "upstream_timeout"
  | "upstream_bad_response"
  | "store_unavailable"
  | "keys_unavailable"
  | "internal_error";

/** nginx's status for a client that left before its answer. */
export const CLIENT_LEFT = 499;

/** What an error of the gateway's own tells the client. */
export interface OwnError {
  readonly reason: string;
  readonly requestId: string;
}

export interface Answer extends Response {
  /** Set on the gateway's own answers, which hold nothing of a backend's. */
  own?: true;
  /** Set while the body is the gateway's error as JSON, in place of which a browser may get a page. */
  error?: OwnError | undefined;
  /** Set if the application has decided the CORS headers, so that the `proxy` section leaves them alone. */
  hasFinalCors?: true;
  /** The application's rules for headers that the `proxy` section also writes. It is called after that section. */
  overrideHeaders?: (answer: Answer) => void;
  /** Restores what header rules and plugins must not undo, such as the sticky cookie. It may be called twice. */
  protectHeaders?: (headers: Fields) => void;
  failure?: Failure;
  /** The compressed forms of a body that many answers share. They are of no use once the body was replaced. */
  copies?: CompressedCopies;
  /** Set if the gateway chooses the coding, so that `Vary` names `Accept-Encoding` whatever the `proxy` section sets. */
  variesByCoding?: true;
  /** Set if the body's links were mapped, so that its bytes may differ from the backend's. */
  rewritten?: true;
  /** Set if the backend tells users apart by a JWT: the header that carries it, in lower case. */
  writerKey?: string;
  /** The configured headers in which a client may send its token. `Vary` names them beside the usual ones. */
  tokenHeaders?: readonly string[];
  /** Why a guard turned the client away: the `reason` label of the refusal metric. */
  refusal?: string;
}

export type Reply = (answer: Answer) => void;

/** Calls `reply` once, at once or later. After a cancellation it need not. */
export type Handler<T extends BaseExchange = Exchange> = (exchange: T, reply: Reply) => void;

/**
 * A stage wraps the rest of the chain: it may answer, or call `next` and change what comes back.
 * Chains are composed when an application or the settings change, and not for each request.
 */
export type Stage<T extends BaseExchange = Exchange> = (next: Handler<T>) => Handler<T>;
