import type { Exchange, Handler } from "../../gateway/exchange.js";
import { NO_BODY } from "../../http/body.js";
import type { Fields } from "../../http/fields.js";
import type { Cancellation, IncomingRequest } from "../../http/message.js";
import type { Directives } from "./directives.js";
import type { Entry } from "./entry.js";
import type { Shelf } from "./shelf.js";
import type { Traffic } from "./traffic.js";

/** The cache as one application uses it. */
export interface Scope {
  readonly shelf: Shelf;
  readonly traffic: Traffic;
  readonly application: string;
  /** Changes with the application's settings, which puts the old answers out of reach. */
  readonly generation: number;
  readonly ttl: number | undefined;
  readonly next: Handler;
}

/** A request that the shelf could not satisfy. Its exchange stays as it came: only copies travel on. */
export interface Miss {
  readonly exchange: Exchange;
  readonly asked: Directives;
  readonly commonKey: string;
  /** With the credentials. For an anonymous request, it is the common key. */
  readonly ownKey: string;
  /** A match that is not fresh enough. */
  readonly stale: Entry | undefined;
}

/** Whether the answer may be a 304 or a 206 that is of use to this client alone. */
export const isParticular = (headers: Fields): boolean =>
  headers.has("range") || headers.has("if-none-match") || headers.has("if-modified-since");

export const hasValidator = (entry: Entry | undefined): entry is Entry =>
  entry !== undefined && (entry.head.etag ?? entry.head.lastModified) !== undefined;

/** The exchange that fetches for a miss. It can outlive the client, or run without one as a `refresh`. */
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
