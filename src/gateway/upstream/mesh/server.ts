import type { OnReadOpts } from "node:net";
import { type ConnectionOptions, connect, type TLSSocket } from "node:tls";
import { isStream } from "../../../http/body.js";
import {
  type Call,
  type CallObserver,
  type CallOptions,
  type Endpoint,
  UpstreamError,
} from "../../../http/client.js";
import type { Request } from "../../../http/message.js";
import { Server } from "../server.js";
import { MeshDenial } from "./denial.js";
import type { MeshCredentials, MeshIdentity } from "./identity.js";

/** A sidecar checks intentions when a connection opens, so a new one takes effect only as connections are replaced. */
export const MAX_CONNECTION_AGE_MS = 30_000;
/** Connections are replaced up to this much earlier, so that the handshakes of all workers do not fall together. */
const JITTER_MS = 5000;
/** How long a probe waits for a refusal. */
const PROBE_MS = 2000;

/** The alerts of a server that has verified our certificate or judged our name. Go sends the first for both. */
const REFUSAL =
  /alert.(bad.certificate|access.denied|certificate.(unknown|required|expired|revoked)|unknown.ca)/i;

interface MeshAccess {
  readonly credentials: MeshCredentials;
  optionsFor(identity: MeshIdentity): ConnectionOptions;
}

/** An instance that is reached by mutual TLS. All its connections were verified for one identity. */
export class MeshServer extends Server {
  readonly #mesh: MeshAccess;
  readonly #place: Endpoint;
  readonly #identity: MeshIdentity;
  readonly #h2: boolean;
  #credentials: MeshCredentials | undefined;
  #renewAt = 0;
  /** How to end each stream, WebSocket and TCP connection that is open. Those cannot move to a new connection. */
  readonly #streams = new Set<(denial: MeshDenial) => void>();
  #probeTimer: NodeJS.Timeout | undefined;

  constructor(mesh: MeshAccess, place: Endpoint, identity: MeshIdentity, h2: boolean) {
    super(
      {
        ...place,
        // A sidecar that passes bytes on knows nothing of the protocol inside.
        alpnOptional: true,
        get tls() {
          return mesh.optionsFor(identity);
        },
      },
      h2,
    );
    this.#mesh = mesh;
    this.#place = place;
    this.#identity = identity;
    this.#h2 = h2;
  }

  override send(request: Request, options: CallOptions, observer: CallObserver): Call {
    this.#renewIfDue();
    let answered = false;
    let cutBy: MeshDenial | undefined;
    const cut = (denial: MeshDenial): void => {
      cutBy = denial;
      call.abort();
    };
    const call = super.send(request, options, {
      onInterim: (status, headers) => observer.onInterim(status, headers),
      onResponse: (response) => {
        answered = true;
        if (isStream(response.body)) this.#watch(cut);
        observer.onResponse(response);
      },
      onError: (error) => observer.onError(this.explain(error)),
      onDone: (error) => {
        this.#streams.delete(cut);
        observer.onDone(cutBy ?? (error && !answered ? this.explain(error) : error));
      },
      onException: observer.onException?.bind(observer),
    });
    return call;
  }

  override fork(): Server {
    return new MeshServer(this.#mesh, this.#place, this.#identity, this.#h2);
  }

  /**
   * A connection for a TCP route. Under TLS 1.3 a refusal comes after `secureConnect`, and then goes to `onRefusal`.
   */
  dial(onread: OnReadOpts, onRefusal: (error: UpstreamError) => void): TLSSocket {
    const socket = this.#connect({ onread, allowHalfOpen: true });
    const cut = (denial: MeshDenial): void => void socket.destroy(denial);
    socket.setNoDelay(true).once("close", () => this.#streams.delete(cut));
    return socket.once("secureConnect", () => {
      this.#watch(cut);
      const onEnd = (cause?: Error): void => {
        const denial = cause instanceof MeshDenial ? cause : this.#denialIn(cause);
        if (denial) onRefusal(denial);
        else if (socket.bytesRead === 0 && !socket.writableEnded) {
          onRefusal(this.explain(new UpstreamError("closed", "the connection ended in silence", cause)));
        }
      };
      socket.once("error", onEnd).once("end", onEnd);
    });
  }

  /** Says what the failure of a new connection means in a mesh. */
  explain(error: UpstreamError): UpstreamError {
    const denial = this.#denialIn(error.cause);
    if (denial) return denial;
    // Envoy finishes the handshake with a client that it denies, and then hangs up. So does any sidecar whose service
    // is down, which is why the fault stays as it is.
    if (
      error.fault === "closed" ||
      (error.fault === "connect" && error.message.startsWith("HTTP/2 did not begin"))
    ) {
      error.message = `${error.message.split("; either ")[0]}; either ${this.#denied()}, or the service behind the sidecar is down`;
    }
    return error;
  }

  #denied(): string {
    const [from, to] = [this.#mesh.credentials.service, this.#identity.service].map((it) =>
      JSON.stringify(it),
    );
    return `an intention denies ${from} access to ${to}`;
  }

  #denialIn(cause: unknown): MeshDenial | undefined {
    if (!(cause instanceof Error)) return undefined;
    const found = REFUSAL.exec(`${(cause as NodeJS.ErrnoException).code} ${cause.message}`)?.[1];
    if (found === undefined) return undefined;
    const alert = found.toLowerCase().replace("_", " ");
    const meaning = /expired|revoked|unknown ca/.test(alert)
      ? ""
      : `, which usually means that ${this.#denied()}`;
    return new MeshDenial(`it refused the gateway's certificate (TLS alert "${alert}")${meaning}`, cause);
  }

  #renewIfDue(): void {
    const now = performance.now();
    if (now < this.#renewAt && this.#credentials === this.#mesh.credentials) return;
    this.#credentials = this.#mesh.credentials;
    this.#renewAt = now + MAX_CONNECTION_AGE_MS - Math.random() * JITTER_MS;
    this.retireConnections();
  }

  #connect(options: { onread?: OnReadOpts; allowHalfOpen?: boolean } = {}): TLSSocket {
    const { address: host, port } = this.#place;
    return connect({ ...this.#mesh.optionsFor(this.#identity), ...options, host, port });
  }

  #watch(cut: (denial: MeshDenial) => void): void {
    this.#streams.add(cut);
    this.#scheduleProbe();
  }

  #scheduleProbe(): void {
    this.#probeTimer ??= setTimeout(() => this.#probe(), MAX_CONNECTION_AGE_MS - PROBE_MS).unref();
  }

  /** Finds out whether the open streams would still be let in, by a handshake that sends nothing. */
  #probe(): void {
    this.#probeTimer = undefined;
    if (this.#streams.size === 0) return;
    this.#scheduleProbe();
    const socket = this.#connect().unref().resume();
    const timer = setTimeout(() => socket.destroy(), PROBE_MS).unref();
    socket.once("close", () => clearTimeout(timer));
    socket.on("error", (error) => {
      const denial = this.#denialIn(error);
      if (denial) for (const cut of [...this.#streams]) cut(denial);
    });
  }
}
