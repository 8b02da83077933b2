import {
  constants,
  type IncomingHttpHeaders,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import type { Socket } from "node:net";
import { isStream } from "../body.js";
import type { Limits } from "../limits.js";
import type { Downstream, RequestHandler } from "../message.js";
import { ProtocolError } from "../protocol-error.js";
import { downstreamOf } from "../semantics.js";
import { after, NEVER, unwatch, type Watched, watch } from "../watchdog.js";
import { ServerExchange } from "./server-exchange.js";
import { parseRequestHead } from "./server-head.js";

const MAX_STREAMS = 128;
/** Enough for every stream to have a slice of its answer waiting. Beyond it, new streams are refused. */
const MEMORY_MB = 64;
const STREAM_WINDOW = 256 * 1024;
const SESSION_WINDOW = 4 * 1024 * 1024;
/** How long requests that may be on the wire are waited for, and then the client's own close. */
const LAST_CALL_MS = 500;
const HIGHEST_STREAM_ID = 2 ** 31 - 1;

export interface SessionOptions {
  readonly handler: RequestHandler;
  readonly limits: Limits;
  onError(error: unknown): void;
  onClose(session: ServerSession): void;
}

/** A client's HTTP/2 connection. nghttp2 checks its frames, and takes no new streams after a flood of resets. */
export class ServerSession implements Watched {
  readonly #socket: Socket;
  readonly #session: ServerHttp2Session;
  readonly #options: SessionOptions;
  readonly #downstream: Downstream;
  readonly #exchanges = new Set<ServerExchange>();
  /** For a connection without streams. */
  #idleDeadline: number;
  /** Set once the client has been told to go: when new streams are no longer taken. */
  #lastCall: number | undefined;

  constructor(socket: Socket, options: SessionOptions) {
    const { limits } = options;
    this.#socket = socket;
    this.#options = options;
    this.#downstream = downstreamOf(socket);
    this.#idleDeadline = after(limits.headTime);
    socket.allowHalfOpen = false;
    // Past its own limits Node resets the stream. They are twice ours, so that most clients get to see a 431.
    this.#session = performServerHandshake(socket, {
      maxSessionMemory: MEMORY_MB,
      maxHeaderListPairs: 2 * limits.fieldCount,
      maxSendHeaderBlockLength: 4 * limits.headSize,
      settings: {
        maxConcurrentStreams: MAX_STREAMS,
        maxHeaderListSize: 2 * limits.headSize,
        initialWindowSize: STREAM_WINDOW,
      },
    });
    this.#session.setLocalWindowSize(SESSION_WINDOW);
    this.#session.on("error", ignore);
    this.#session.on(
      "stream",
      (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _flags: number, raw: string[] = []) =>
        this.#serve(stream, headers[":method"] ?? "", raw),
    );
    socket.on("close", () => {
      unwatch(this);
      options.onClose(this);
    });
    watch(this);
  }

  get hasOnlyEventStreams(): boolean {
    return this.#exchanges.size > 0 && [...this.#exchanges].every((exchange) => exchange.isEventStream);
  }

  /** RFC 9113, 6.8: the first GOAWAY refuses nothing, so a request that crosses it is still served. */
  drain(): void {
    if (this.#lastCall !== undefined) return;
    this.#lastCall = after(LAST_CALL_MS);
    this.#idleDeadline = after(2 * LAST_CALL_MS);
    if (!this.#session.destroyed) this.#session.goaway(constants.NGHTTP2_NO_ERROR, HIGHEST_STREAM_ID);
  }

  cut(): void {
    this.#socket.destroy();
  }

  checkDeadlines(now: number): void {
    for (const exchange of this.#exchanges) exchange.checkDeadlines(now);
    if ((this.#lastCall ?? NEVER) < now) this.#session.close();
    if (this.#exchanges.size > 0 || this.#idleDeadline > now) return;
    if (this.#lastCall === undefined) this.drain();
    // What the kernel has not taken yet is the end of an answer.
    else if (this.#socket.writableLength === 0 || this.#idleDeadline + this.#options.limits.stallTime < now)
      this.cut();
  }

  #serve(stream: ServerHttp2Stream, method: string, raw: readonly string[]): void {
    const { limits } = this.#options;
    stream.on("error", ignore);
    if (stream.closed || stream.destroyed) {
      stream.destroy();
      return;
    }
    const exchange = new ServerExchange(stream, method, this.#downstream, limits);
    this.#exchanges.add(exchange);
    stream.on("close", () => {
      this.#exchanges.delete(exchange);
      this.#idleDeadline = after(this.#lastCall === undefined ? limits.keepAliveTime : 2 * LAST_CALL_MS);
    });
    try {
      exchange.open(parseRequestHead(raw, limits));
    } catch (error) {
      this.#fail(exchange, error);
      return;
    }
    // A small body usually came with its head. One turn later it is whole, and the request can be retried.
    if (isStream(exchange.body)) setImmediate(() => this.#handle(exchange));
    else this.#handle(exchange);
  }

  #handle(exchange: ServerExchange): void {
    if (exchange.cancellation.cancelled) return;
    if (isStream(exchange.body)) exchange.body = exchange.body.settle();
    if (!isStream(exchange.body)) exchange.expectsContinue = false;
    try {
      this.#options.handler(exchange, (response) => exchange.respond(response));
    } catch (error) {
      this.#fail(exchange, error);
    }
  }

  #fail(exchange: ServerExchange, error: unknown): void {
    if (error instanceof ProtocolError) {
      exchange.refuse(error);
    } else {
      this.#options.onError(error);
      exchange.refuse(new ProtocolError("the request could not be handled", 500));
    }
  }
}

/** An error is followed by a `close`, which is where we act. */
function ignore(): void {}
