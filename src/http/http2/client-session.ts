import type { OutgoingHttpHeaders } from "node:http";
import type { ClientHttp2Session, ClientHttp2Stream, ClientSessionRequestOptions } from "node:http2";
import type { Socket } from "node:net";
import { type Endpoint, UpstreamError } from "../client.js";
import { type LimitedConnection, upstreamConnections } from "../connection-limit.js";
import { after, NEVER, unwatch, type Watched, watch } from "../watchdog.js";
import type { StreamCall, StreamHost } from "./client-call.js";
import { openSession } from "./client-connect.js";
import { CalledOff, Unprocessed } from "./client-errors.js";
import { ConnectionBuffers } from "./connection-buffers.js";
import { ReceiveWindow } from "./receive-window.js";
import { CANCEL, NO_ERROR, PROTOCOL_ERROR, REFUSED_STREAM } from "./streams.js";

const IDLE_MS = 30_000;
/** Whatever the server allows, so that one lost connection does not take every call with it. */
const MAX_STREAMS = 250;
/** Well short of the 2^31 at which a connection runs out of them. */
const LAST_STREAM_ID = 2 ** 30;
/**
 * Servers take many resets for an attack, and close the connection with every other client's call on it. For those
 * built on nghttp2 the limit is 1,000. So a connection is replaced before clients that cancel can bring that about.
 */
const MAX_RESETS = 500;
/** gRPC servers hang up on a client that pings more often than this with no answer in between. */
const PING_PAUSE_MS = 300_000;
/** How many calls share a new connection at the least, however few the server took on the last one. */
const FEWEST_EXPECTED = 4;

export interface SessionPool {
  /** How many calls may wait for a connection whose server has yet to state its limit. */
  expectedStreams: number;
  place(call: StreamCall): void;
  forget(session: ClientSession): void;
}

/** One connection to a server. Calls begin once its SETTINGS have come, so a failure before that has sent nothing. */
export class ClientSession implements LimitedConnection, StreamHost, Watched {
  established = false;
  readonly buffers = new ConnectionBuffers(() => this.#window?.narrowUnderPressure());
  readonly #pool: SessionPool;
  readonly #socket: Socket;
  readonly #scheme: string;
  readonly #calls = new Set<StreamCall>();
  #session: ClientHttp2Session | undefined;
  #window: ReceiveWindow | undefined;
  #limit: number;
  #retired = false;
  #resets = 0;
  #cause: Error | undefined;
  /** The server has done nothing with the streams above this one. */
  #lastProcessed = Number.POSITIVE_INFINITY;
  #lastOpened = 0;
  /** As long as the socket has written no more than `bytes`, no stream above `lastOpened` has left. */
  readonly #written = { bytes: 0, lastOpened: 0 };
  #idleUntil = NEVER;
  #pongBy = NEVER;
  #mayPingAt = 0;

  constructor(endpoint: Endpoint, pool: SessionPool) {
    this.#pool = pool;
    this.#limit = pool.expectedStreams;
    this.#scheme = endpoint.tls ? "https" : "http";
    this.#socket = openSession(endpoint, (session) => this.#adopt(session));
    this.#socket.on("error", (error) => this.#onLost(error));
    this.#socket.on("end", () => this.#onFin());
    this.#socket.on("close", () => {
      upstreamConnections.open.delete(this);
      this.#onLost();
    });
    watch(this);
    if (upstreamConnections.makeRoom()) upstreamConnections.open.add(this);
    else
      this.#socket.destroy(
        Object.assign(new Error("this process has as many connections to backends as ulimit -n allows"), {
          code: "EMFILE",
        }),
      );
  }

  get idleSince(): number | undefined {
    return this.#idleUntil === NEVER ? undefined : this.#idleUntil - IDLE_MS;
  }

  cut(): void {
    this.retire();
  }

  get hasRoom(): boolean {
    return this.#calls.size < this.#limit && !this.#session?.closed && !this.#session?.destroyed;
  }

  add(call: StreamCall): void {
    this.#calls.add(call);
    this.#idleUntil = NEVER;
    call.assign(this, this.established);
    if (this.established) call.start();
  }

  /** Takes no more calls, and closes after the last. */
  retire(): void {
    this.#retired = true;
    this.#pool.forget(this);
    if (this.#calls.size > 0) return;
    unwatch(this);
    this.#session?.destroy();
    // After the session, which writes its GOAWAY first.
    setImmediate(() => this.#socket.destroy());
  }

  open(headers: OutgoingHttpHeaders, options: ClientSessionRequestOptions): ClientHttp2Stream {
    headers[":scheme"] = this.#scheme;
    const { bytesWritten } = this.#socket;
    if (bytesWritten !== this.#written.bytes) {
      this.#written.bytes = bytesWritten;
      this.#written.lastOpened = this.#lastOpened;
    }
    const stream = (this.#session as ClientHttp2Session).request(headers, options);
    this.#lastOpened = stream.id ?? this.#lastOpened;
    if (this.#lastOpened > LAST_STREAM_ID) this.retire();
    return stream;
  }

  release(call: StreamCall, wasReset: boolean): void {
    this.#calls.delete(call);
    if (wasReset && ++this.#resets === MAX_RESETS) this.retire();
    if (this.#calls.size > 0) return;
    if (this.#retired || !this.established) this.retire();
    else this.#idleUntil = after(IDLE_MS);
  }

  answered(): void {
    this.#mayPingAt = 0;
  }

  doubt(withinMs: number): void {
    const session = this.#session;
    if (!session || session.destroyed || this.#retired) return;
    if (this.#pongBy !== NEVER || performance.now() < this.#mayPingAt) return;
    this.#mayPingAt = after(PING_PAUSE_MS);
    this.#pongBy = after(withinMs);
    session.ping((error) => {
      if (!error) this.#pongBy = NEVER;
    });
  }

  explain({ id, rstCode }: ClientHttp2Stream, heard: boolean, reused: boolean): UpstreamError {
    if (id === undefined) return new Unprocessed("no stream could be opened");
    if (!heard && id > this.#lastProcessed) return new Unprocessed("the backend is closing the connection");
    if (!this.#session?.destroyed || !(this.#cause || this.#socket.destroyed)) {
      if (rstCode === REFUSED_STREAM && !heard) return new Unprocessed("the backend refused the stream");
      if (rstCode === CANCEL) return new CalledOff();
      if (rstCode === PROTOCOL_ERROR) return new UpstreamError("protocol", "a message is not valid HTTP/2");
      return new UpstreamError("closed", `the stream was reset with code ${rstCode}`);
    }
    const cause = this.#cause;
    const when = heard ? "within its answer" : "without an answer";
    const message = `the connection ended ${when}${cause ? `: ${cause.message}` : ""}`;
    return new UpstreamError(reused && !heard ? "stale" : "closed", message, cause);
  }

  checkDeadlines(now: number): void {
    this.buffers.resumeOne();
    this.#window?.restore();
    for (const call of this.#calls) call.checkDeadlines(now);
    // A late PONG may only be stuck behind an upload, so calls under way are left to their own timeouts.
    if (!this.#retired && (this.#idleUntil < now || this.#pongBy < now)) this.retire();
  }

  #adopt(session: ClientHttp2Session): void {
    this.#session = session;
    this.#window = new ReceiveWindow(session);
    this.#window.narrowUnderPressure();
    session.on("error", (error) => this.#onLost(error));
    session.on("close", () => this.#onLost());
    session.on("goaway", (code: number, lastStreamId: number) => {
      this.#lastProcessed = lastStreamId;
      if (code !== NO_ERROR) this.#cause ??= new Error(`GOAWAY with code ${code}`);
      if (lastStreamId < this.#lastOpened) {
        // The calls that are handed back must not crowd onto one connection, of which the server takes as few again.
        const taken = Math.max(FEWEST_EXPECTED, Math.ceil(lastStreamId / 2));
        this.#pool.expectedStreams = Math.min(this.#pool.expectedStreams, taken);
      }
      this.retire();
    });
    session.on("remoteSettings", ({ maxConcurrentStreams = MAX_STREAMS }) => {
      this.#limit = Math.min(maxConcurrentStreams, MAX_STREAMS);
      if (this.established) return;
      if (this.#limit === 0) this.#onLost(new Error("it allows no streams"));
      else this.#establish();
    });
  }

  #establish(): void {
    this.established = true;
    this.#pool.expectedStreams = this.#limit;
    const waiting = [...this.#calls];
    const excess = waiting.splice(this.#limit);
    for (const call of excess) this.#calls.delete(call);
    for (const call of excess) this.#pool.place(call);
    for (const call of waiting) call.start();
  }

  /** Streams that were opened in the turn in which the server's close arrived have not left yet, and never will. */
  #onFin(): void {
    if (this.#socket.bytesWritten === this.#written.bytes)
      this.#lastProcessed = Math.min(this.#lastProcessed, this.#written.lastOpened);
    this.#socket.destroy();
    this.retire();
  }

  /** Calls that have begun hear of it from their streams. */
  #onLost(cause?: Error): void {
    this.#cause ??= cause;
    this.retire();
    if (this.established) return;
    const reason = cause?.message ?? "the connection closed";
    const message = this.#session ? `HTTP/2 did not begin: ${reason}` : reason;
    for (const call of this.#calls) call.fail(new UpstreamError("connect", message, cause));
  }
}
