import { readSync } from "node:fs";
import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { isStream } from "../body.js";
import type { CallObserver, CallOptions, Endpoint } from "../client.js";
import { type LimitedConnection, upstreamConnections } from "../connection-limit.js";
import { descriptorOf } from "../internals.js";
import { LIMITS } from "../limits.js";
import type { Request } from "../message.js";
import { unwatch, type Watched, watch } from "../watchdog.js";
import { type CallHost, ClientCall } from "./client-call.js";
import { HeadReader } from "./head-reader.js";
import { HeldGauge } from "./held-gauge.js";
import { Outbox } from "./outbox.js";
import type { ResponseHead } from "./response-head.js";
import { sharedReads } from "./shared-reads.js";

/** For a server that does not say how long it keeps idle connections. */
const IDLE_MS = 30_000;

export interface ConnectionPool {
  /** Returns false if it has no use for another idle connection. */
  keep(connection: ClientConnection): boolean;
  forget(connection: ClientConnection): void;
}

/** A connection to a server, which serves one call after another. */
export class ClientConnection implements CallHost, Watched, LimitedConnection {
  readonly socket: Socket;
  readonly outbox: Outbox;
  readonly headReader = new HeadReader(LIMITS.headSize, true);
  reused = false;
  idleSince: number | undefined;
  idleUntil = 0;
  readonly #pool: ConnectionPool;
  #call: ClientCall | undefined;
  #writeFailed = false;
  readonly #held = new HeldGauge();

  constructor({ address, port, tls }: Endpoint, pool: ConnectionPool) {
    this.#pool = pool;
    const onread = sharedReads((chunk) => this.#onData(chunk));
    const options = { host: address, port, onread };
    const socket = tls
      ? connectTls({
          ...tls,
          ...options,
          host: tls.host ?? address,
          lookup: isIP(address) ? resolveTo(address) : undefined,
        })
      : connect(options);
    this.socket = socket;
    this.outbox = new Outbox(socket);
    socket.setNoDelay(true);
    socket.once(tls ? "secureConnect" : "connect", () => this.#call?.start());
    socket.on("drain", () => this.#call?.onDrain());
    socket.on("end", () => this.#onClosed());
    socket.on("error", (error) => this.#onClosed(error));
    socket.on("close", () => this.#onClosed());
    this.#outliveWriteErrors();
    watch(this);
    if (upstreamConnections.makeRoom()) upstreamConnections.open.add(this);
    else socket.destroy(noRoom());
  }

  send(request: Request, { timeouts, noRetry }: CallOptions, observer: CallObserver): ClientCall {
    const call = new ClientCall(this, request, timeouts, observer);
    this.#call = call;
    this.idleSince = undefined;
    if (!this.reused) return call;
    // Looking costs a system call and an exception, so a request that can simply be sent again goes without.
    const repeatable = (request.method === "GET" || request.method === "HEAD") && !isStream(request.body);
    if (repeatable && !noRetry) call.start();
    else setImmediate(() => this.#startIfOpen(call));
    return call;
  }

  /** Runs when the writes of this turn go out, so that no time passes between looking and sending. */
  #startIfOpen(call: ClientCall): void {
    if (this.#call !== call) return;
    if (hasUnreadInput(this.socket)) call.onClosed();
    else call.start();
    this.outbox.flush();
  }

  release(head: ResponseHead | undefined): void {
    this.#call = undefined;
    if (!head || this.#writeFailed || this.outbox.unsent > 0 || !this.#pool.keep(this)) {
      this.close();
      return;
    }
    // Leaving before the server does avoids the race in which it closes as we send.
    const offered = head.keepAliveMs;
    this.idleSince = performance.now();
    this.idleUntil =
      this.idleSince +
      (offered === undefined ? IDLE_MS : Math.min(IDLE_MS, Math.max(offered - 1000, offered / 2)));
    this.reused = true;
    if (this.socket.isPaused()) this.socket.resume();
  }

  checkDeadlines(now: number): void {
    this.#held.set(this.outbox.unsent + (this.#call?.held ?? 0));
    if (this.#call) this.#call.checkDeadlines(now);
    else if (this.idleUntil < now) this.#onClosed();
  }

  close(): void {
    unwatch(this);
    upstreamConnections.open.delete(this);
    this.#held.set(0);
    this.socket.destroy();
  }

  cut(): void {
    this.#pool.forget(this);
    this.close();
  }

  #onData(chunk: Buffer): void {
    if (this.#call) this.#call.onData(chunk);
    // Bytes that nobody asked for would be taken for the next client's answer.
    else this.#onClosed();
  }

  #onClosed(cause?: Error): void {
    if (this.#call) {
      this.#call.onClosed(cause ?? (this.#writeFailed ? new Error("it was reset") : undefined));
    } else if (!this.socket.destroyed || this.reused) {
      this.cut();
    }
  }

  /**
   * A server that refuses an upload answers and closes, so our next write fails. Node would then destroy the
   * socket with the answer unread. With the error held back, reading goes on and finds the answer, or the end.
   */
  #outliveWriteErrors(): void {
    const { socket } = this;
    const { _write: write, _writev: writev } = socket;
    const forgiving = (done: () => void) => (error?: Error | null) => {
      if (error) this.#writeFailed = true;
      done();
    };
    socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, forgiving(done));
    socket._writev = (chunks, done) => writev?.call(socket, chunks, forgiving(done));
  }
}

function noRoom(): Error {
  const error = new Error("this process has as many connections to backends as ulimit -n allows");
  return Object.assign(error, { code: "EMFILE" });
}

const oneByte = Buffer.alloc(1);

/**
 * Whether an idle connection has a FIN, a reset or bytes that the event loop has not reported yet. Any of them
 * ends it, so no harm is done by reading past Node, or past TLS.
 */
function hasUnreadInput(socket: Socket): boolean {
  const descriptor = descriptorOf(socket);
  if (socket.destroyed || socket.readableEnded) return true;
  if (descriptor < 0) return false;
  try {
    readSync(descriptor, oneByte);
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "EAGAIN";
  }
}

/** Lets TLS check the certificate against a name, while the connection goes to the address that was chosen. */
function resolveTo(address: string): LookupFunction {
  const family = isIP(address);
  return (_name, { all }, done) =>
    process.nextTick(() => done(null, all ? [{ address, family }] : address, family));
}
