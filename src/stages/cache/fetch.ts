import { CompressedCopies } from "../../gateway/compressed-copies.js";
import type { Answer, Reply } from "../../gateway/exchange.js";
import { isPinned } from "../../gateway/upstream/pinning.js";
import { type Body, type BodyStream, discard, isStream, NO_BODY } from "../../http/body.js";
import { Cancellation } from "../../http/message.js";
import { type Waiter, WaitQueue } from "./collapsing.js";
import { type CacheEntry, copyToBuffer, detached, freshened, headOf } from "./entry.js";
import { selectorOf, urlKey, varyOf } from "./keys.js";
import {
  type ApplicationCache,
  hasValidator,
  isConditionalOrRange,
  type Miss,
  upstreamCopy,
} from "./miss.js";
import { answersConditionOrRange, policyOf, servesOnError } from "./policy.js";
import { MAX_BODY_BYTES, Recording } from "./recording.js";
import { HIT, MISS, PASS, serve, withCacheStatus } from "./serve.js";

/** How long other requests wait once an answer has begun without a length, since it may never end. */
const MAX_UNSIZED_WAIT_MS = 1000;
/** A refresh in the background needs a time limit, since it has no client that could give up. */
const MAX_REFRESH_MS = 60_000;

/**
 * A fetch only ever moves down this list, and may skip states. The last two are final.
 *
 * - `requesting`: the backend has not answered yet.
 * - `recording`: the answer may be stored, and its body is arriving.
 * - `passing`: nothing will be stored, but the client still gets its answer.
 * - `complete`: the whole answer has arrived. Cancelling now would only close a good connection.
 * - `cancelled`: nobody wants the answer any more, so the request to the backend was cancelled.
 *
 * Only in the first two states is the fetch among the `PendingFetches`, where other requests and purges find it.
 */
type FetchState = "requesting" | "recording" | "passing" | "complete" | "cancelled";

/** For whom the fetch runs, apart from the requests that wait for it. This changes independently of the state. */
type Requester =
  | { readonly kind: "client"; readonly reply: Reply }
  | { readonly kind: "refresh"; readonly timer: NodeJS.Timeout }
  | { readonly kind: "nobody" };

const NOBODY: Requester = { kind: "nobody" };

type EntryWithoutBody = Omit<CacheEntry, "body">;

/**
 * One request to the backend, whose answer is stored if HTTP allows it. Only the client that caused the fetch gets
 * that answer directly. Requests that waited for it look in the cache again, so that the ordinary rules of a lookup
 * decide whether they may have it.
 */
export class Fetch {
  readonly #cache: ApplicationCache;
  readonly #miss: Miss;
  readonly #url: string;
  readonly #collapseKey: string | undefined;
  readonly #cancellation = new Cancellation();
  readonly #waiters = new WaitQueue(() => this.#releaseWaiters(false));
  readonly #sentAt = performance.now();
  #state: FetchState = "requesting";
  #requester = NOBODY;
  #body: Body = NO_BODY;
  #recording: Recording | undefined;

  /** Other requests can find the fetch under `collapseKey` and wait for it. */
  constructor(cache: ApplicationCache, miss: Miss, collapseKey: string | undefined) {
    this.#cache = cache;
    this.#miss = miss;
    this.#url = urlKey(cache.application, miss.exchange.request.target);
    this.#collapseKey = collapseKey;
  }

  /** Fetches for a client, which gets the answer through `reply`. */
  start(reply: Reply): void {
    this.#requester = { kind: "client", reply };
    this.#cache.fetches.add(this, this.#url, this.#collapseKey);
    this.#miss.exchange.cancellation.onCancel(() => this.#onClientLeft());
    this.#send(false);
  }

  /** Refreshes the stale entry in the background. */
  refresh(): void {
    this.#requester = { kind: "refresh", timer: setTimeout(() => this.abandon(), MAX_REFRESH_MS).unref() };
    this.#cache.fetches.add(this, this.#url, this.#collapseKey);
    this.#send(true);
  }

  /** Calls `waiter` when the answer is stored, when it is clear that it will not be, or when the wait times out. */
  join(cancellation: Cancellation, waiter: Waiter): void {
    this.#waiters.add(waiter, cancellation, () => this.#cancelIfUnwanted());
  }

  /** Gives up on storing the answer. The client still gets it. */
  abandon(): void {
    this.#moveTo("passing");
  }

  get #mayStore(): boolean {
    return this.#state === "requesting" || this.#state === "recording";
  }

  get #isOver(): boolean {
    return this.#state === "complete" || this.#state === "cancelled";
  }

  /** Undefined in a refresh, and once the client has left. */
  get #reply(): Reply | undefined {
    return this.#requester.kind === "client" ? this.#requester.reply : undefined;
  }

  #send(isRefresh: boolean): void {
    const { exchange } = this.#miss;
    const copy = upstreamCopy(this.#miss, isRefresh, this.#cancellation, (status, headers) => {
      if (this.#reply) exchange.request.inform(status, headers);
    });
    try {
      this.#cache.next(copy, (answer) => {
        if (this.#reply) exchange.upstreamMs = copy.upstreamMs;
        // The other side has stood in, and its answer must not be kept as this side's.
        if (copy.leftSide) this.abandon();
        this.#onAnswer(answer);
      });
    } catch (error) {
      this.abandon();
      throw error;
    }
  }

  #onAnswer(received: Answer): void {
    const { stale, requested } = this.#miss;
    if (this.#state === "cancelled") discard(received.body);
    else if (stale && servesOnError(stale.policy, received.status, requested))
      this.#serveStale(stale, received);
    else this.#accept(received);
  }

  /** Serves the stale entry in place of the backend's error (`stale-if-error`). */
  #serveStale(stale: CacheEntry, error: Answer): void {
    discard(error.body);
    this.#reply?.(serve(stale, this.#miss.exchange.request, HIT));
    this.#finish(undefined);
  }

  #accept(received: Answer): void {
    const { stale, requested, exchange } = this.#miss;
    const revalidated = received.status === 304 && hasValidator(stale);
    const answer = revalidated ? freshened(stale, received.headers) : received;
    const replacesStale = received.status < 500 && !answersConditionOrRange(answer.status);
    if (stale && replacesStale && this.#mayStore) this.#cache.storage.remove(this.#keyOf(stale), stale);

    const { body } = answer;
    this.#body = body;
    const storable = this.#storablePart(answer);
    const label = !storable || requested.has("no-cache") ? PASS : revalidated ? HIT : MISS;
    if (!storable) this.#pass(withCacheStatus(answer, label));
    else if (isStream(body)) this.#record(withCacheStatus(answer, label), body, storable);
    else {
      const entry = this.#entryOf(storable, revalidated ? body : copyToBuffer([body]));
      // This client's compressed copy is then the one that later hits get.
      if (entry.copies) Object.assign(answer, { body: entry.body, copies: entry.copies });
      // The backend has not applied the client's own conditions or range to this answer, so `serve` must.
      const fromEntry = revalidated || isConditionalOrRange(exchange.request.headers);
      this.#reply?.(fromEntry ? serve(entry, exchange.request, label) : withCacheStatus(answer, label));
      this.#finish(entry);
    }
  }

  /** All of the entry but its body, or undefined if the answer must not be stored. */
  #storablePart(answer: Answer): EntryWithoutBody | undefined {
    if (!this.#mayStore || answer.own || (answer.body.length ?? 0) > MAX_BODY_BYTES) return undefined;
    // Since the lookup, another stream of the same HTTP/2 connection may have pinned that connection to a user.
    if (isPinned(this.#miss.exchange)) return undefined;
    const policy = policyOf(answer.status, answer.headers, this.#sentAt, this.#cache.ttl);
    const vary = policy && varyOf(answer.headers, this.#miss.exchange);
    if (!policy || !vary) return undefined;
    return { head: headOf(answer), policy, vary, selector: detached(selectorOf(vary, this.#miss.exchange)) };
  }

  /** A body that the backend has confirmed keeps its compressed copies. */
  #entryOf(storable: EntryWithoutBody, body: Buffer): CacheEntry {
    const { stale, exchange } = this.#miss;
    if (!exchange.isCompressible) return { ...storable, body };
    const copies = stale?.copies?.original === body ? stale.copies : new CompressedCopies(body);
    return { ...storable, body, copies };
  }

  /** Hands the client an answer that is not stored. */
  #pass(answer: Answer): void {
    this.#reply?.(answer);
    // An answer to a range or a condition, or an error of the gateway's own, does not show that the URL is uncacheable.
    if (answersConditionOrRange(answer.status) || answer.own) this.abandon();
    else this.#finish(undefined);
  }

  /** Streams the body to the client, and keeps a copy to store. */
  #record(answer: Answer, body: BodyStream, storable: EntryWithoutBody): void {
    const recording = new Recording(
      body,
      (whole) => this.#finish(whole && this.#entryOf(storable, whole)),
      () => this.#onClientLeft(),
    );
    this.#state = "recording";
    this.#recording = recording;
    if (body.length === undefined) this.#waiters.waitAtMost(MAX_UNSIZED_WAIT_MS);
    answer.body = recording.copy;
    if (this.#reply) this.#reply(answer);
    else recording.copy.cancel();
    if (!body.used) body.pipeTo(recording);
  }

  /** Stores the entry if there is one, and notes whether later misses should wait for a fetch like this one. */
  #finish(entry: CacheEntry | undefined): void {
    if (this.#mayStore) {
      const { storage, fetches } = this.#cache;
      const { commonKey } = this.#miss;
      if (entry) storage.put(this.#keyOf(entry), this.#url, entry);
      const fresh = entry && performance.now() - entry.policy.bornAt < entry.policy.lifetime;
      fetches.rememberReuse(
        commonKey,
        !fresh ? "nobody" : this.#keyOf(entry) === commonKey ? "all" : "owner",
      );
    }
    this.#moveTo(entry ? "complete" : "passing");
  }

  #keyOf({ policy }: CacheEntry): string {
    return policy.shared ? this.#miss.commonKey : this.#miss.ownKey;
  }

  #onClientLeft(): void {
    if (this.#requester.kind === "client") this.#requester = NOBODY;
    this.#recording?.copy.cancel();
    this.#cancelIfUnwanted();
  }

  #cancelIfUnwanted(): void {
    if (!this.#isOver && this.#requester === NOBODY && this.#waiters.empty) this.#moveTo("cancelled");
  }

  /** Enters one of the states in which nothing more is stored, and so nobody has a reason to wait. */
  #moveTo(state: "passing" | "complete" | "cancelled"): void {
    if (this.#isOver) return;
    this.#state = state;
    this.#recording?.stop();
    this.#cache.fetches.remove(this, this.#url);
    if (this.#requester.kind === "refresh") {
      clearTimeout(this.#requester.timer);
      this.#requester = NOBODY;
    }
    this.#releaseWaiters(true);
    if (state === "cancelled") {
      discard(this.#body);
      this.#cancellation.cancel();
    }
  }

  #releaseWaiters(mayWaitAgain: boolean): void {
    this.#cache.fetches.closeToWaiters(this, this.#collapseKey);
    this.#waiters.release(mayWaitAgain);
    this.#cancelIfUnwanted();
  }
}
