import { discard, isStream } from "../../http/body.js";
import type { Call, CallObserver, CallOptions, UpstreamError } from "../../http/client.js";
import type { Fields } from "../../http/fields.js";
import type { Request, Response } from "../../http/message.js";
import { failure, refusal } from "../answers.js";
import type { Answer, Exchange, Reply } from "../exchange.js";
import { rebase } from "../routing/target.js";
import { answerToFault } from "./faults.js";
import type { Peer } from "./peer.js";
import { type Pin, pinFor } from "./pinning.js";
import type { Pool } from "./pool.js";
import { H2_REPLAY_LIMIT, REPLAY_LIMIT, Replay } from "./replay.js";
import { isIdempotent, Retries } from "./retries.js";

/** One request on its way to a backend. It observes each of its attempts, which never overlap. */
export class Delivery implements CallObserver {
  readonly #pool: Pool;
  readonly #basePath: string;
  readonly #exchange: Exchange;
  readonly #reply: Reply;
  readonly #startedAt = performance.now();
  #peer: Peer | undefined;
  #call: Call | undefined;
  #answered = false;
  #replay: Replay | undefined;
  #retries: Retries | undefined;
  #pin: Pin | undefined;

  constructor(pool: Pool, basePath: string, exchange: Exchange, reply: Reply) {
    this.#pool = pool;
    this.#basePath = basePath;
    this.#exchange = exchange;
    this.#reply = reply;
  }

  begin(): void {
    const { request, cancellation } = this.#exchange;
    const { body } = request;
    const { retries, protocol } = this.#pool.backend;
    if (isStream(body)) {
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
    const lookup = this.#pool.dns.prepare(this.#startedAt);
    if (lookup) this.#after(lookup, () => this.#attempt(performance.now()));
    else this.#attempt(this.#startedAt);
  }

  onInterim(status: number, headers: Fields): void {
    this.#exchange.upstreamHooks?.onInterim(headers);
    this.#exchange.request.inform(status, headers);
  }

  onResponse(response: Response): void {
    this.#answered = true;
    this.#replay?.forget();
    this.#peer?.server.resting.answered();
    this.#pin?.answered(response);
    this.#exchange.upstreamMs = performance.now() - this.#startedAt;
    this.#reply(response);
  }

  /** Left to `onDone`, which follows, so that one attempt is over before the next begins. */
  onError(): void {}

  onDone(error: UpstreamError | undefined): void {
    const peer = this.#peer as Peer;
    peer.server.active--;
    this.#call = undefined;
    const { body } = this.#exchange.request;
    // Whatever the backend has not taken by now, the client's transport may read and drop.
    if (this.#answered && isStream(body) && body.used) body.cancel();
    if (!this.#answered) {
      if (error) this.#retry(peer, error);
      else this.#giveUp(refusal(this.#exchange.id, 400, "bad request", "the request's body broke off"));
    } else if (!error) {
      peer.server.resting.completed();
    } else if (error.fault === "timeout") {
      // An event stream with nothing to say is no sign of ill health.
      this.#pool.reportFault(peer, error);
    } else {
      this.#pool.blame(peer, error);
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
    const peer = this.#pin?.peerAmong(pool.peers) ?? pool.pick(now, undefined, exchange.client.address);
    if (peer) {
      this.#send(peer, now, pool.callOptions);
    } else {
      pool.reportNoPeer();
      this.#giveUp(answerToFault(exchange.id, undefined));
    }
  }

  #send(peer: Peer, now: number, options: CallOptions): void {
    const { request, client, upstreamTarget } = this.#exchange;
    const outgoing: Request = {
      method: request.method,
      target: rebase(upstreamTarget, this.#basePath, peer.origin.basePath),
      // Only `set_req_headers` can have put a host among the headers.
      host:
        (this.#pool.backend.preserve_host && client.host) || request.headers.get("host") || peer.origin.host,
      headers: request.headers,
      body: this.#replay?.stream ?? request.body,
      websocket: request.websocket,
      expectsContinue: request.expectsContinue,
    };
    this.#exchange.upstreamHooks?.onAttempt(peer.origin, outgoing.host);
    this.#peer = peer;
    this.#call = (this.#pin?.serverFor(peer) ?? peer.server).send(outgoing, options, this);
    peer.server.active++;
    peer.server.resting.chosen(now);
  }

  #retry(peer: Peer, error: UpstreamError): void {
    const pool = this.#pool;
    const exchange = this.#exchange;
    pool.blame(peer, error);
    const lookup = error.fault === "connect" ? pool.dns.doubt() : undefined;
    this.#retries ??= new Retries(pool);
    const retries = this.#retries;
    const fail = (): void => {
      if (error.fault === "stale" || error.fault === "unprocessed") pool.reportFault(peer, error);
      this.#giveUp(answerToFault(exchange.id, retries.fault));
    };
    const sendAgain = (): boolean => {
      const now = performance.now();
      const next = exchange.cancellation.cancelled ? undefined : retries.next(now, exchange.client.address);
      // On a new connection, or the retry could be lost to the same race as the attempt before.
      if (next) this.#send(next, now, { ...pool.callOptions, fresh: retries.fault !== "connect" });
      return next !== undefined;
    };
    if (!retries.allow(peer, error, exchange.request.method) || !this.#rewindBody()) fail();
    else if (sendAgain()) return;
    // The backend may have moved to an address that the lookup is about to bring.
    else if (lookup) this.#after(lookup, () => sendAgain() || fail());
    else fail();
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
