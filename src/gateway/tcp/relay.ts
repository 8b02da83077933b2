import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import {
  downstreamConnections,
  type LimitedConnection,
  upstreamConnections,
} from "../../http/connection-limit.js";
import { sharedReads, withSharedReads } from "../../http/http1/shared-reads.js";
import { unwatch, type Watched, watch } from "../../http/watchdog.js";
import type { TcpCounts } from "../metrics.js";
import { Dial, type DialOptions } from "./dial.js";
import { TcpPipe } from "./pipe.js";

/** After this much silence the kernel asks whether the other end is still there. */
const KEEP_ALIVE_MS = 60_000;

/** How a connection has ended. */
export type TcpOutcome =
  | "closed"
  | "shutdown"
  | "no_route"
  | "forbidden"
  | "tls_failed"
  | "overloaded"
  | "idle_timeout"
  | "client_reset"
  | "upstream_reset"
  | "upstream_unavailable"
  | "upstream_unreachable";

export interface RelayOptions extends Pick<DialOptions, "pool" | "clientAddress" | "isLoop"> {
  /** Goes to the backend before any byte of the client. */
  readonly header: Buffer | undefined;
  /** 0 for no limit. */
  readonly idleMs: number;
  /** Bytes are added as they pass, so that a connection that lasts for days shows in the metrics. */
  readonly totals: TcpCounts["bytes"];
  /** The connection under a client's TLS. */
  readonly carrier: Socket | undefined;
  onEnd(relay: TcpRelay, outcome: TcpOutcome): void;
}

/** Node loses the descriptor of a socket that is reset while its half-close is under way. */
function reset(socket: Socket, carrier = socket): void {
  // Node cannot reset a TLS connection that it has opened itself. That one ends without its closing alert.
  const canReset = !("encrypted" in carrier);
  if (canReset && !socket.destroyed && !carrier.destroyed && !socket.writableEnded) carrier.resetAndDestroy();
  socket.destroy();
}

/** Joins a client to a backend, until both have closed or one fails. */
export class TcpRelay implements LimitedConnection, Watched {
  /** However silent it is, it may be in use, and so never gives way to a new connection. */
  readonly idleSince = undefined;
  bytesIn = 0;
  bytesOut = 0;
  /** `address:port`, once it has connected. */
  backend: string | undefined;
  readonly #options: RelayOptions;
  readonly #dial: Dial;
  #client: Socket;
  #upstream: Socket | undefined;
  #toUpstream: TcpPipe | undefined;
  #toClient: TcpPipe | undefined;
  /** What the client has sent while no backend was connected. */
  readonly #early: Buffer[] = [];
  #activeAt = performance.now();
  #bytesSeen = 0;
  #openSockets = 2;
  #ended = false;

  constructor(client: Socket, options: RelayOptions) {
    const { pool, clientAddress, isLoop } = options;
    this.#client = client;
    this.#options = options;
    this.#dial = new Dial({
      pool,
      clientAddress,
      isLoop,
      onread: sharedReads((chunk) => this.#fromUpstream(chunk)),
      onConnect: (socket, { authority }) => this.#join(socket, authority),
      onFailure: (reason) => this.#end(reason),
    });
  }

  start(): void {
    if (!upstreamConnections.makeRoom()) {
      this.#end("overloaded");
      return;
    }
    upstreamConnections.open.add(this);
    downstreamConnections.open.add(this);
    const onData = (chunk: Buffer): void => this.#fromClient(chunk);
    // A socket with bytes in its own buffer could not move to the shared one.
    const buffered = this.#client.read() as Buffer | null;
    if (buffered) this.#early.push(buffered);
    this.#client = withSharedReads(this.#client, onData) ?? this.#client.on("data", onData).resume();
    this.#client.allowHalfOpen = true;
    this.#follow(this.#client, "client_reset", () => this.#toUpstream?.end());
    this.#dial.start();
  }

  cut(): void {
    this.#end("shutdown");
  }

  /** It compares the counts, so that passing a chunk on costs no look at the clock. */
  checkDeadlines(now: number): void {
    const bytes = this.bytesIn + this.bytesOut;
    if (bytes !== this.#bytesSeen) this.#activeAt = now;
    this.#bytesSeen = bytes;
    if (now - this.#activeAt >= this.#options.idleMs) this.#end("idle_timeout");
  }

  #fromClient(chunk: Buffer): void {
    if (!this.#toUpstream) {
      this.#early.push(Buffer.from(chunk));
      this.#client.pause();
      return;
    }
    this.bytesIn += chunk.length;
    this.#options.totals.in += chunk.length;
    this.#toUpstream.write(chunk);
  }

  #fromUpstream(chunk: Buffer): void {
    this.bytesOut += chunk.length;
    this.#options.totals.out += chunk.length;
    this.#toClient?.write(chunk);
  }

  #join(upstream: Socket, authority: string): void {
    const { header, idleMs } = this.#options;
    const client = this.#client;
    this.backend = authority;
    this.#upstream = upstream;
    this.#toClient = new TcpPipe(upstream, client);
    this.#toUpstream = new TcpPipe(client, upstream);
    this.#follow(upstream, "upstream_reset", () => this.#toClient?.end());
    this.#activeAt = performance.now();
    if (idleMs > 0) watch(this);
    if (header) this.#toUpstream.write(header);
    for (const chunk of this.#early.splice(0)) this.#fromClient(chunk);
    if (client.readableEnded) this.#toUpstream.end();
    else this.#toUpstream.resume();
  }

  #follow(socket: Socket, failure: TcpOutcome, onHalfClose: () => void): void {
    socket.setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on("end", onHalfClose).on("error", () => this.#end(failure));
    socket.on("close", () => {
      if (!socket.readableEnded || !socket.writableEnded) this.#end(failure);
      else if (--this.#openSockets === 0) this.#end("closed");
    });
  }

  #end(outcome: TcpOutcome): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#dial.cancel();
    this.#toClient?.flush();
    this.#toUpstream?.flush();
    // An orderly close would tell the other end that it has got everything.
    if (outcome === "upstream_reset") reset(this.#client, this.#options.carrier);
    if (outcome === "client_reset" && this.#upstream) reset(this.#upstream);
    this.#client.destroy();
    this.#upstream?.destroy();
    unwatch(this);
    upstreamConnections.open.delete(this);
    downstreamConnections.open.delete(this);
    this.#options.onEnd(this, outcome);
  }
}
