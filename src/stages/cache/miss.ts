import type { Exchange, Handler } from "../../gateway/exchange.js";
import { NO_BODY } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";
import type { Cancellation, IncomingRequest } from "../../http/message.js";
import type { PendingFetches } from "./collapsing.js";
import type { CacheEntry } from "./entry.js";
import type { Directives } from "./parse.js";
import type { MemoryStorage } from "./storage.js";

/** The cache as one application uses it. */
export interface ApplicationCache {
  readonly storage: MemoryStorage;
  readonly fetches: PendingFetches;
  readonly application: string;
  /**
   * It is part of every key, and changes with the application's settings, so that older entries are no longer found.
   */
  readonly generation: number;
  readonly ttl: number | undefined;
  readonly next: Handler;
}

/** A request that the stored answers could not satisfy. Its exchange is never changed: the backend gets a copy. */
export interface Miss {
  readonly exchange: Exchange;
  readonly requested: Directives;
  readonly commonKey: string;
  /** The common key with the request's credentials added. For an anonymous request the two are equal. */
  readonly ownKey: string;
  /** A stored answer that matches the request but is not fresh enough. */
  readonly stale: CacheEntry | undefined;
}

/** Whether the answer may be a 304 or a 206 that is of use to this client alone. */
export const isConditionalOrRange = (headers: Fields): boolean =>
  headers.has("range") || headers.has("if-none-match") || headers.has("if-modified-since");

export const hasValidator = (entry: CacheEntry | undefined): entry is CacheEntry =>
  entry !== undefined && (entry.head.etag ?? entry.head.lastModified) !== undefined;

/**
 * The copy of the exchange that goes to the backend. It can outlive the client, and has none at all in a `refresh`.
 */
export function upstreamCopy(
  { exchange, stale }: Miss,
  refresh: boolean,
  cancellation: Cancellation,
  inform: IncomingRequest["inform"],
): Exchange {
  const { target, host, version, downstream } = exchange.request;
  const headers = exchange.request.headers.clone();
  if (refresh) headers.deleteWhere(({ key }) => key === "range" || key === "if-range");
  if (refresh || hasValidator(stale)) {
    headers.deleteWhere(({ key }) => key === "if-none-match" || key === "if-modified-since");
    // RFC 9111, 4.3.1. The client's own conditions are then checked against the outcome.
    if (stale?.head.etag !== undefined) headers.append("If-None-Match", stale.head.etag);
    if (stale?.head.lastModified !== undefined) headers.append("If-Modified-Since", stale.head.lastModified);
  }
  const request: IncomingRequest = {
    method: "GET",
    target,
    host,
    headers,
    body: NO_BODY,
    websocket: false,
    expectsContinue: false,
    version,
    downstream,
    cancellation,
    inform,
    onFinish: undefined,
  };
  return { ...exchange, request, cancellation };
}
