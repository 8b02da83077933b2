import {
  Agent,
  type ClientRequest,
  type IncomingHttpHeaders,
  type IncomingMessage,
  request,
} from "node:http";
import { Agent as TlsAgent } from "node:https";
import { messageOf } from "../../util/log.js";
import { Semaphore } from "../../util/semaphore.js";
import { RegistryError } from "../port.js";
import type { ConsulSettings } from "./settings.js";
import { tlsOptions } from "./tls.js";

/** Blocking queries leave this many connections free, so that a TTL heartbeat never has to wait for one to end. */
const NEVER_BLOCKING = 2;

export interface TransportLimits {
  readonly connections: number;
  /** For a request that does not block. */
  readonly timeoutMs: number;
  /** How much longer than its `wait` and Consul's jitter a blocking query may take before it times out. */
  readonly marginMs: number;
  readonly maxAnswerBytes: number;
}

/** Consul takes 7 s to say that it has no leader, and that message is worth waiting for. */
const LIMITS: TransportLimits = {
  connections: 30,
  timeoutMs: 8000,
  marginMs: 5000,
  maxAnswerBytes: 128 * 1024 * 1024,
};

export interface ConsulRequest {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  /** Escaped, and without `/v1/`. */
  readonly path: string;
  /** `true` is a name without a value; `false` and `undefined` are left out. */
  readonly params?: Readonly<Record<string, string | number | bigint | boolean | undefined>>;
  readonly body?: Uint8Array | string;
  /** Set for a blocking query. */
  readonly waitMs?: number;
  /** The timeout of a non-blocking request, in place of the default. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

export interface ConsulResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

/** Requests to one agent, bounded in number, time and size. It uses node:http, which loads much faster than undici. */
export class ConsulTransport {
  readonly #settings: ConsulSettings;
  readonly #limits: TransportLimits;
  readonly #connections: Semaphore;
  readonly #blocking: Semaphore;
  readonly #underWay = new Set<AbortController>();
  #agent: Agent;
  #closed = false;

  constructor(settings: ConsulSettings, limits: Partial<TransportLimits>) {
    this.#settings = settings;
    this.#limits = { ...LIMITS, ...limits };
    this.#connections = new Semaphore(this.#limits.connections);
    this.#blocking = new Semaphore(this.#limits.connections - NEVER_BLOCKING);
    this.#agent = this.#newAgent();
  }

  /** Resolves with an answer of any status. */
  async send(call: ConsulRequest): Promise<ConsulResponse> {
    // Not AbortSignal.any, which on Node 20 keeps a record on a long-lived signal for each request.
    const controller = new AbortController();
    const cancel = (): void => controller.abort(new Error("the request was cancelled"));
    if (this.#closed || call.signal?.aborted) cancel();
    call.signal?.addEventListener("abort", cancel);
    this.#underWay.add(controller);
    const run = (): Promise<ConsulResponse> =>
      this.#connections.hold(controller.signal, () => this.#timed(call, controller));
    try {
      return await (call.waitMs === undefined ? run() : this.#blocking.hold(controller.signal, run));
    } catch (error) {
      const cause: unknown = controller.signal.aborted ? controller.signal.reason : error;
      // A name with several addresses fails with one error for each, and no message of its own.
      const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause).trim();
      throw new RegistryError(`no answer from Consul at ${this.#settings.url}: ${reason}`, undefined, cause);
    } finally {
      call.signal?.removeEventListener("abort", cancel);
      this.#underWay.delete(controller);
    }
  }

  /** Requests under way finish on the connections that they have, which are then closed. */
  reloadTls(): void {
    if (!this.#settings.tls) return;
    const renewed = this.#newAgent();
    this.closeIdleConnections();
    this.#agent = renewed;
  }

  /** Closes the idle connections now, and each of the others when its request ends. */
  closeIdleConnections(): void {
    this.#agent.maxFreeSockets = 0;
    for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
  }

  close(): void {
    this.#closed = true;
    for (const controller of this.#underWay) controller.abort(new Error("the client was closed"));
    this.#agent.destroy();
  }

  #newAgent(): Agent {
    const { tls } = this.#settings;
    const { connections } = this.#limits;
    // `timeout` closes idle connections only.
    const pool = { keepAlive: true, keepAliveMsecs: 5000, maxSockets: connections, timeout: 30_000 };
    return tls ? new TlsAgent({ ...pool, ...tlsOptions(tls) }) : new Agent(pool);
  }

  /** The timeout starts here, so that time spent waiting for a free connection does not count towards it. */
  async #timed(call: ConsulRequest, controller: AbortController): Promise<ConsulResponse> {
    const { marginMs } = this.#limits;
    const timeoutMs = call.timeoutMs ?? this.#limits.timeoutMs;
    const ms = call.waitMs === undefined ? timeoutMs : Math.ceil(call.waitMs + call.waitMs / 16 + marginMs);
    const timer = setTimeout(() => controller.abort(new Error(`timed out after ${ms} ms`)), ms);
    try {
      return await this.#exchange(call, controller.signal);
    } finally {
      clearTimeout(timer);
    }
  }

  async #exchange(call: ConsulRequest, signal: AbortSignal): Promise<ConsulResponse> {
    const outgoing = this.#open(call, signal);
    let incoming: IncomingMessage;
    try {
      incoming = await new Promise((resolve, reject) => {
        outgoing.on("response", resolve).on("error", reject).end(call.body);
      });
    } catch (error) {
      // The agent may close an idle connection just as we use it, so such a request is sent again. There are two
      // exceptions. A check-and-set would fail if the first attempt did get through. A blocking query may carry an
      // index that is ahead of an agent that has restarted.
      const repeatable = call.waitMs === undefined && call.params?.cas === undefined;
      if (outgoing.reusedSocket && repeatable && !signal.aborted) return this.#exchange(call, signal);
      throw error;
    }
    return { status: incoming.statusCode ?? 0, headers: incoming.headers, text: await this.#text(incoming) };
  }

  #open({ method, path, params = {}, body }: ConsulRequest, signal: AbortSignal): ClientRequest {
    const { target, pathPrefix, tls, token, auth, namespace, partition } = this.#settings;
    const query = Object.entries({
      ...params,
      ns: params.ns ?? namespace,
      partition: params.partition ?? partition,
    })
      .filter(([, value]) => value !== undefined && value !== false)
      .map(([name, value]) => (value === true ? name : `${name}=${encodeURIComponent(String(value))}`))
      .join("&");
    const outgoing = request({
      ...target,
      protocol: tls ? "https:" : "http:",
      agent: this.#agent,
      method,
      path: `${pathPrefix}/v1/${path}${query && `?${query}`}`,
      headers: {
        ...(token && { "x-consul-token": token }),
        ...(body !== undefined && { "content-length": Buffer.byteLength(body) }),
      },
      auth,
      signal,
    });
    // The pool turns TCP keep-alive on only after a connection's first request, which may be a long one.
    return outgoing.on("socket", (socket) => socket.setKeepAlive(true, 5000));
  }

  async #text(incoming: IncomingMessage): Promise<string> {
    const { maxAnswerBytes } = this.#limits;
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of incoming as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > maxAnswerBytes) throw new Error(`the answer is over the limit of ${maxAnswerBytes} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  }
}
