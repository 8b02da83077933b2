import { discard, isStream } from "../../http/body.js";
import type { Call, CallObserver, CallOptions, UpstreamError, UpstreamFault } from "../../http/client.js";
import type { Fields } from "../../http/fields.js";
import type { Request, Response } from "../../http/message.js";
import { failure, refusal } from "../answers.js";
import type { Answer, Exchange, Failure, Handler, Reply } from "../exchange.js";
import { rebase } from "../routing/target.js";
import type { ClientSpan, TracedCall } from "../tracing/client-span.js";
import { sideFor } from "./canary.js";
import { MeshDenial } from "./mesh/denial.js";
import { type CanarySide, type Peer, sideOf } from "./peer.js";
import { type Pin, pinFor } from "./pinning.js";
import type { Pool } from "./pool.js";
import { H2_REPLAY_LIMIT, REPLAY_LIMIT, Replay } from "./replay.js";
import { isIdempotent, Retries } from "./retries.js";

/** The end of every chain: sends the request to one of the pool's peers, and replies with what comes of it. */
export const forward: Handler<ForwardedExchange> = (exchange, reply) =>
  new UpstreamRequest(exchange, reply).begin();

/** The gateway's own calls are counted in no metrics, and need not have a route. */
interface ForwardedExchange extends Omit<Exchange, "metrics" | "route"> {
  readonly route: Pick<Exchange["route"], "basePath">;
  readonly metrics?: Exchange["metrics"];
  /** Set on one of the gateway's own calls, if it serves a sampled request. */
  readonly tracedCall?: TracedCall | undefined;
}

/** Sends one request to a backend, and again if it fails and may be retried. Its attempts never overlap. */
class UpstreamRequest implements CallObserver {
  readonly #pool: Pool;
  readonly #exchange: ForwardedExchange;
  readonly #reply: Reply;
  readonly #startedAt = performance.now();
  #peer: Peer | undefined;
  #side: CanarySide = "stable";
  #call: Call | undefined;
  #answered = false;
  #replay: Replay | undefined;
  #retries: Retries | undefined;
  #pin: Pin | undefined;
  #span: ClientSpan | undefined;

  constructor(exchange: ForwardedExchange, reply: Reply) {
    if (!exchange.pool) throw new Error("the application has no backend");
    this.#pool = exchange.pool;
    this.#exchange = exchange;
    this.#reply = reply;
  }

  begin(): void {
    const { request, cancellation } = this.#exchange;
    const { body } = request;
    if (isStream(body)) {
      const { retries, protocol } = this.#pool.backend;
      // An HTTP/2 server can hand back a request of any method as unprocessed.
      if (protocol === "h2") this.#replay = new Replay(body, H2_REPLAY_LIMIT);
      else if (retries > 0 && isIdempotent(request.method) && (body.length ?? 0) <= REPLAY_LIMIT) {
        this.#replay = new Replay(body, REPLAY_LIMIT);
      }
    }
    cancellation.onCancel(() => {
      this.#replay?.forget();
      this.#call?.abort();
    });
    const lookup = this.#pool.hasNames ? this.#pool.dns.prepare(this.#startedAt) : undefined;
    if (lookup) this.#after(lookup, () => this.#attempt(performance.now()));
    else this.#attempt(this.#startedAt);
  }

  onInterim(status: number, headers: Fields): void {
    this.#exchange.upstreamHooks?.onInterim(headers);
    this.#exchange.cleanInterim?.(headers);
    this.#exchange.request.inform(status, headers);
  }

  onResponse(response: Response): void {
    this.#answered = true;
    this.#span?.onResponse(response.status);
    this.#replay?.forget();
    this.#peer?.server.passiveHealth.onResponse();
    this.#pin?.onResponse(response);
    this.#exchange.affinity?.onAnswer(this.#peer as Peer);
    if (this.#side !== (this.#exchange.side ?? "stable")) this.#exchange.leftSide = true;
    if (response.status >= 500) this.#countSide("errors");
    this.#exchange.upstreamMs = performance.now() - this.#startedAt;
    this.#reply(response);
  }

  /** Errors are handled in `onDone`, which always follows, so that one attempt is over before the next begins. */
  onError(): void {}

  onDone(error: UpstreamError | undefined): void {
    const peer = this.#peer as Peer;
    peer.server.active--;
    this.#call = undefined;
    this.#span?.end(error);
    const { body } = this.#exchange.request;
    // The backend has answered without reading the whole body. Cancelling lets the client's transport drop the rest.
    if (this.#answered && isStream(body) && body.used) body.cancel();
    if (!this.#answered) {
      if (error) this.#retry(peer, error);
      else this.#giveUp(refusal(this.#exchange.id, 400, "bad request", "the request's body broke off"));
    } else if (!error) {
      peer.server.passiveHealth.onSuccess();
    } else if (error.fault === "timeout") {
      // A timeout after the head does not count against the server: an event stream may have nothing to send.
      this.#pool.reportFault(peer, error);
    } else {
      this.#pool.countFailure(peer, error);
    }
  }

  onException(error: unknown): void {
    this.#pool.reportException(this.#exchange.id, error);
    if (!this.#answered)
      this.#giveUp(failure(this.#exchange.id, "internal_error", "the request could not be handled"));
  }

  #after(lookup: Promise<void>, next: () => void): void {
    lookup.then(next).catch((error: unknown) => this.onException(error));
  }

  #attempt(now: number): void {
    const pool = this.#pool;
    const exchange = this.#exchange;
    if (exchange.cancellation.cancelled) return;
    this.#pin = pinFor(exchange, pool.name);
    const peer =
      this.#pin?.peerAmong(pool.peers) ??
      exchange.affinity?.peerIn(pool, now) ??
      pool.pick(
        now,
        undefined,
        exchange.client.address,
        exchange.side ?? (pool.sides && sideFor(exchange, now)),
      );
    if (peer) {
      this.#send(peer, now, pool.callOptions);
    } else {
      pool.reportNoPeer();
      this.#giveUp(answerToFault(exchange.id, undefined));
    }
  }

  #send(peer: Peer, now: number, options: CallOptions): void {
    const { request, client, route, upstreamTarget, upstreamHost } = this.#exchange;
    const outgoing: Request = {
      method: request.method,
      target: rebase(upstreamTarget, route.basePath, peer.origin.basePath),
      // Only the configuration can have put a host among the headers.
      host:
        upstreamHost ||
        (this.#pool.preservesHost && client.host) ||
        request.headers.get("host") ||
        peer.origin.host,
      headers: request.headers,
      body: this.#replay?.stream ?? request.body,
      websocket: request.websocket,
      expectsContinue: request.expectsContinue,
    };
    this.#exchange.upstreamHooks?.onAttempt(peer.origin, outgoing.host);
    const traced = this.#exchange.tracedCall ?? this.#exchange.trace?.span?.backendCall;
    if (traced) this.#span = traced.attempt(outgoing, peer, this.#pool.backend.protocol === "h2");
    this.#peer = peer;
    this.#side = sideOf(peer);
    this.#countSide("requests");
    this.#call = (this.#pin?.serverFor(peer) ?? peer.server).send(outgoing, options, this);
    peer.server.active++;
    peer.server.passiveHealth.onRequest(now);
  }

  #retry(peer: Peer, error: UpstreamError): void {
    const pool = this.#pool;
    const exchange = this.#exchange;
    pool.countFailure(peer, error);
    if (error.fault !== "stale" && error.fault !== "unprocessed") this.#countSide("errors");
    const lookup = error.fault === "connect" ? pool.dns.refreshAfterFailure() : undefined;
    this.#retries ??= new Retries(pool, exchange.affinity !== undefined);
    const retries = this.#retries;
    const fail = (): void => {
      if (error.fault === "stale" || error.fault === "unprocessed") pool.reportFault(peer, error);
      const isDenied = error instanceof MeshDenial && retries.fault === "connect";
      this.#giveUp(isDenied ? failure(exchange.id, ...DENIED) : answerToFault(exchange.id, retries.fault));
    };
    const sendAgain = (): boolean => {
      const now = performance.now();
      const next = exchange.cancellation.cancelled ? undefined : retries.next(now, exchange.client.address);
      // The retry uses a new connection, since another idle one may also have been closed by the server just now.
      if (next) this.#send(next, now, { ...pool.callOptions, fresh: retries.fault !== "connect" });
      return next !== undefined;
    };
    if (!retries.allow(peer, error, exchange.request.method) || !this.#rewindBody()) fail();
    else if (sendAgain()) return;
    // The backend may have moved to an address that the lookup is about to bring.
    else if (lookup) this.#after(lookup, () => sendAgain() || fail());
    else fail();
  }

  /** The two sides count as the parts of a split do. Within a real part they do not, or it would count twice. */
  #countSide(what: "requests" | "errors"): void {
    if (this.#pool.sides && this.#pool.part === undefined)
      this.#exchange.metrics?.countPart(this.#side, what);
  }

  #rewindBody(): boolean {
    const { body } = this.#exchange.request;
    return this.#replay ? this.#replay.rewind() : !(isStream(body) && body.used);
  }

  /** Never throws, as it is also the answer to an exception. */
  #giveUp(answer: Answer): void {
    const exchange = this.#exchange;
    this.#answered = true;
    this.#replay?.forget();
    if (this.#peer) exchange.upstreamMs = performance.now() - this.#startedAt;
    try {
      if (!exchange.cancellation.cancelled) this.#reply(answer);
      discard(exchange.request.body);
    } catch (error) {
      this.#pool.reportException(exchange.id, error);
    }
  }
}

const CLOSED = ["upstream_bad_response", "the backend closed the connection without an answer"] as const;

const DENIED = ["upstream_unavailable", "the service mesh denies the gateway access to the backend"] as const;

const FAULTS: Record<UpstreamFault, readonly [Failure, reason: string]> = {
  connect: ["upstream_unavailable", "no instance of the backend could be reached"],
  stale: CLOSED,
  unprocessed: ["upstream_bad_response", "the backend did not take the request"],
  closed: CLOSED,
  timeout: ["upstream_timeout", "the backend did not answer in time"],
  protocol: ["upstream_bad_response", "the backend's answer was not valid HTTP"],
};

/**
 * Clients get fixed reasons, since an error's own message names internal addresses. `fault` is undefined if there was
 * no peer to try.
 */
function answerToFault(requestId: string, fault: UpstreamFault | undefined): Answer {
  if (fault) return failure(requestId, ...FAULTS[fault]);
  return failure(requestId, "upstream_unavailable", "the backend has no available instance");
}
