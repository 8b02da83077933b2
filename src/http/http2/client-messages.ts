import type { OutgoingHttpHeaders } from "node:http";
import { type Body, type BodyStream, collect, isStream, withTrailers } from "../body.js";
import type { Fields } from "../fields.js";
import type { Request } from "../message.js";
import { announcesBody } from "../semantics.js";
import { headersOf } from "./fields.js";
import type { StreamReceiver } from "./stream-receiver.js";

/** Within a stream's window, so that all of it can come unread. */
const HOLD_LIMIT = 64 * 1024;

export function requestHeaders(request: Request): OutgoingHttpHeaders {
  const { method, body } = request;
  const headers = headersOf(request.headers);
  headers[":method"] = method;
  headers[":authority"] = request.host;
  headers[":path"] = request.target;
  // gRPC servers take its absence for a proxy that would lose their status.
  headers.te = "trailers";
  if (announcesBody(request) && body.length !== undefined) headers["content-length"] = body.length;
  if (request.expectsContinue && isStream(body)) headers.expect = "100-continue";
  return headers;
}

/** None where trailers are announced: HTTP/1.1 carries them only behind a body of no stated length. */
export function announcedLength(headers: Fields): number | undefined {
  const length = headers.get("content-length");
  return length === undefined || headers.has("trailer") ? undefined : Number(length);
}

/** A short answer gets a moment to arrive whole. It then needs no stream, and any trailers are known in time. */
export const isWorthHolding = (length: number | undefined): boolean =>
  length !== undefined && length <= HOLD_LIMIT;

/**
 * The body in its simplest form that loses nothing. One that has ended with trailers gives up its length, since
 * HTTP/1.1 carries trailers only behind a body of no stated length.
 */
export function settled(body: BodyStream, { complete, trailers }: StreamReceiver): Body {
  let result = body.settle();
  if (complete && trailers) {
    // Only a short answer is held until it is complete, and it is all in memory by then.
    collect(body, HOLD_LIMIT, (bytes) => {
      result = isStream(bytes) ? bytes : withTrailers(bytes, trailers);
    });
  }
  return result;
}
