import type { Answer, Reply } from "../../gateway/exchange.js";
import { isPinned } from "../../gateway/upstream/pinning.js";
import { type Body, type BodyStream, discard, isStream, NO_BODY } from "../../http/body.js";
import { Cancellation } from "../../http/message.js";
import { detached, type Entry, freshened, headOf, joined } from "./entry.js";
import { selectorOf, urlKey, varyOf } from "./keys.js";
import { MAX_BODY_BYTES, MAX_REFRESH_MS, MAX_UNSIZED_WAIT_MS } from "./limits.js";
import { hasValidator, isParticular, type Miss, type Scope, upstreamCopy } from "./miss.js";
import { isAboutRequest, policyOf, servesOnError } from "./policy.js";
import { Recording } from "./recording.js";
import { HIT, labelled, MISS, PASS, serve } from "./serve.js";
import { type Waiter, Waiters } from "./waiters.js";

type Draft = Omit<Entry, "body">;

/**
 * One request to the backend, whose answer is stored if it may be. Only the client that caused it gets that
 * answer. Those who wait are sent back to the shelf, so one set of rules decides who may have what.
 */
export class Fetch {
  readonly #scope: Scope;
  readonly #miss: Miss;
  readonly #url: string;
  readonly #mergeKey: string | undefined;
  readonly #cancellation = new Cancellation();
  readonly #waiters = new Waiters(() => this.#release(false));
  readonly #sentAt = performance.now();
  /** Absent once the client has left, and in a refresh. */
  #reply: Reply | undefined;
  /** Present while a refresh runs. */
  #refreshTimer: NodeJS.Timeout | undefined;
  #body: Body = NO_BODY;
  #recording: Recording | undefined;
  #mayStore = true;
  /** Set once the whole answer is stored: cancelling could then only cost a connection. */
  #complete = false;

  /** Others can join it under `mergeKey`. */
  constructor(scope: Scope, miss: Miss, mergeKey: string | undefined) {
    this.#scope = scope;
    this.#miss = miss;
    this.#url = urlKey(scope.application, miss.exchange.request.target);
    this.#mergeKey = mergeKey;
  }

  /** Without `reply`, it refreshes the stale entry in the background. */
  start(reply: Reply | undefined): void {
    const { exchange } = this.#miss;
    this.#reply = reply;
    this.#scope.traffic.add(this, this.#url, this.#mergeKey);
    if (reply) exchange.cancellation.onCancel(() => this.#clientLeft());
    else this.#refreshTimer = setTimeout(() => this.abandon(), MAX_REFRESH_MS).unref();
    const copy = upstreamCopy(this.#miss, !reply, this.#cancellation, (status, headers) => {
      if (this.#reply) exchange.request.inform(status, headers);
    });
    try {
      this.#scope.next(copy, (answer) => {
        if (this.#reply) exchange.upstreamMs = copy.upstreamMs;
        this.#receive(answer);
      });
    } catch (error) {
      this.abandon();
      throw error;
    }
  }

  join(cancellation: Cancellation, waiter: Waiter): void {
    this.#waiters.add(waiter, cancellation, () => this.#cancelIfUnwanted());
  }

  /** Nothing more is stored, and those who wait go their way. The client still gets its answer. */
  abandon(): void {
    this.#mayStore = false;
    this.#recording?.stop();
    this.#scope.traffic.remove(this, this.#url);
    clearTimeout(this.#refreshTimer);
    this.#refreshTimer = undefined;
    this.#release(true);
  }

  #receive(received: Answer): void {
    const { stale, asked, exchange } = this.#miss;
    if (this.#cancellation.cancelled) {
      discard(received.body);
      return;
    }
    if (stale && servesOnError(stale.policy, received.status, asked)) {
      discard(received.body);
      this.#reply?.(serve(stale, exchange.request, HIT));
      this.#finish(undefined);
      return;
    }
    const confirmed = received.status === 304 && hasValidator(stale);
    const answer = confirmed ? freshened(stale, received.headers) : received;
    if (stale && this.#mayStore && received.status < 500 && !isAboutRequest(answer.status)) this.#drop(stale);

    const { body } = answer;
    this.#body = body;
    const draft = this.#draft(answer);
    const label = !draft || asked.has("no-cache") ? PASS : confirmed ? HIT : MISS;
    if (draft && isStream(body)) {
      this.#record(labelled(answer, label), body, draft);
      return;
    }
    const entry =
      draft && !isStream(body) ? { ...draft, body: confirmed ? body : joined([body]) } : undefined;
    if (entry && (confirmed || isParticular(exchange.request.headers))) {
      this.#reply?.(serve(entry, exchange.request, label));
    } else this.#reply?.(labelled(answer, label));
    // A range, a condition or an outage says nothing about what the next request would get.
    if (isAboutRequest(answer.status) || answer.own) this.abandon();
    else this.#finish(entry);
  }

  #draft(answer: Answer): Draft | undefined {
    if (!this.#mayStore || answer.own || (answer.body.length ?? 0) > MAX_BODY_BYTES) return undefined;
    // Another stream of an HTTP/2 connection may have pinned it since this one missed.
    if (isPinned(this.#miss.exchange)) return undefined;
    const policy = policyOf(answer.status, answer.headers, this.#sentAt, this.#scope.ttl);
    const vary = policy && varyOf(answer.headers);
    if (!policy || !vary) return undefined;
    return { head: headOf(answer), policy, vary, selector: detached(selectorOf(vary, this.#miss.exchange)) };
  }

  #record(answer: Answer, body: BodyStream, draft: Draft): void {
    const recording = new Recording(
      body,
      (whole) => this.#finish(whole && { ...draft, body: whole }),
      () => this.#clientLeft(),
    );
    this.#recording = recording;
    if (body.length === undefined) this.#waiters.waitAtMost(MAX_UNSIZED_WAIT_MS);
    answer.body = recording.copy;
    if (this.#reply) this.#reply(answer);
    else recording.copy.cancel();
    if (!body.used) body.pipeTo(recording);
  }

  #finish(entry: Entry | undefined): void {
    const { shelf, traffic } = this.#scope;
    const { commonKey, ownKey } = this.#miss;
    this.#complete = entry !== undefined;
    if (this.#mayStore) {
      const key = entry?.policy.shared ? commonKey : ownKey;
      if (entry) shelf.put(key, this.#url, entry);
      const fresh = entry && performance.now() - entry.policy.bornAt < entry.policy.lifetime;
      traffic.learn(commonKey, !fresh ? "nobody" : key === commonKey ? "all" : "owner");
    }
    this.abandon();
  }

  #drop(stale: Entry): void {
    this.#scope.shelf.remove(stale.policy.shared ? this.#miss.commonKey : this.#miss.ownKey, stale);
  }

  #release(mayWait: boolean): void {
    this.#scope.traffic.close(this, this.#mergeKey);
    this.#waiters.release(mayWait);
    this.#cancelIfUnwanted();
  }

  #clientLeft(): void {
    this.#reply = undefined;
    this.#recording?.copy.cancel();
    this.#cancelIfUnwanted();
  }

  #cancelIfUnwanted(): void {
    if (this.#complete || this.#cancellation.cancelled) return;
    if (this.#reply || this.#refreshTimer || !this.#waiters.empty) return;
    discard(this.#body);
    this.#cancellation.cancel();
    this.abandon();
  }
}
