import type { ConnectionOptions } from "node:tls";
import type { Fields } from "./fields.js";
import type { Request, Response } from "./message.js";

/** RFC 9110, 10.1.1: a server need not send the 100, so the body follows after this long in any case. */
export const CONTINUE_WAIT_MS = 200;
export const MAX_INTERIM_ANSWERS = 32;

/** One server to connect to. */
export interface Endpoint {
  /** Pools give an IP address, so that they can follow the changes of a name. A name is looked up for each connection. */
  address: string;
  port: number;
  /** Present for HTTPS. Set `host` to the name that the certificate must bear, and `servername` for SNI. */
  tls?: ConnectionOptions;
  /** With `tls`: HTTP/2 is spoken even to a server that names no protocol by ALPN. */
  alpnOptional?: boolean;
}

/** In milliseconds. */
export interface Timeouts {
  /** For the connection, with its TLS handshake. */
  connect: number;
  /** From the end of the request to the head of the answer. */
  response: number;
  /** The longest silence within a body, in either direction. WebSockets have none. */
  idle: number;
}

export type UpstreamFault =
  /** Refused, unreachable, too slow to connect, or an untrusted certificate. Nothing was sent. */
  | "connect"
  /** A kept-alive connection closed before any byte of an answer: the usual race, and no sign of ill health. */
  | "stale"
  /**
   * The server did nothing with the request: it says so by a graceful GOAWAY (RFC 9113, 8.7), or a kept-alive
   * connection turned out to be closed before anything was sent.
   */
  | "unprocessed"
  /** A new connection closed before the answer, or any connection within it. */
  | "closed"
  | "timeout"
  /** The answer was not valid HTTP. */
  | "protocol";

export class UpstreamError extends Error {
  readonly fault: UpstreamFault;

  constructor(fault: UpstreamFault, message: string, cause?: unknown) {
    super(message, { cause });
    this.fault = fault;
  }
}

/** Whether we had no file descriptor for a connection, which says nothing about the server. */
export function isOutOfDescriptors({ cause }: UpstreamError): boolean {
  const code = (cause as NodeJS.ErrnoException | undefined)?.code;
  return code === "EMFILE" || code === "ENFILE";
}

/** Hears how a call goes: exactly one of `onResponse` and `onError`, unless it is aborted first; then `onDone`. */
export interface CallObserver {
  /** An interim answer other than 100 and 101. */
  onInterim(status: number, headers: Fields): void;
  onResponse(response: Response): void;
  /** The request's body is left as it is: unread after a `connect` fault, and never cancelled. */
  onError(error: UpstreamError): void;
  /**
   * Always called, once and last: after an early 2xx, only when the request's body has been sent as well. `error` is
   * the server's failure, before the answer or within its body.
   */
  onDone(error: UpstreamError | undefined): void;
  /** Hears what the observer itself, or a reader or writer of a body, has thrown. The call is then aborted. */
  onException?(error: unknown): void;
}

export interface Call {
  /** Gives the call up, and closes its connection. Harmless once it is done. */
  abort(): void;
}

export interface CallOptions {
  timeouts: Timeouts;
  /** Use a new connection, as a retry after a `stale` fault should. */
  fresh?: boolean;
  /** Even a request that is safe to repeat will not be sent again after a `stale` fault. */
  noRetry?: boolean;
}

/** Sends requests to one endpoint over pooled connections. Observers are never called before `send` returns. */
export interface Client {
  /**
   * Does not change `request`. A streamed body is read only once a connection stands; if that body breaks off,
   * the call is aborted.
   */
  send(request: Request, options: CallOptions, observer: CallObserver): Call;
  /** Closes idle connections now, and the others when their calls end. */
  close(): void;
}
