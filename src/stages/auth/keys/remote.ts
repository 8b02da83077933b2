import { Cancellation } from "../../../http/message.js";
import { type Log, messageOf } from "../../../util/log.js";
import { parseKeyDocument, warnOfWeakKeys } from "./document.js";
import type { Key, KeySource } from "./key.js";

/** Between fetches that JWTs ask for. */
const COOL_DOWN_MS = 3000;
/** The same while no key is known yet, and the shortest time between scheduled fetches. */
const SHORTEST_MS = 1000;
const RETRY_MS = 5000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

type Download = (stop: Cancellation) => Promise<string>;

/** The keys at a URL. They are fetched on a timer, so no request waits for a key that is already known. */
export class RemoteKeys implements KeySource {
  keys: readonly Key[];
  failing = false;
  readonly #download: Download;
  readonly #ttlMs: number;
  readonly #secrets: readonly Key[];
  readonly #log: Log;
  #document: string | undefined;
  #fetching: { readonly done: Promise<void>; readonly stop: Cancellation } | undefined;
  #coolUntil = 0;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(download: Download, ttlMs: number, secrets: readonly Key[], log: Log) {
    this.#download = download;
    this.#ttlMs = Math.min(Math.max(ttlMs, SHORTEST_MS), LONGEST_TIMER_MS);
    this.keys = this.#secrets = secrets;
    this.#log = log;
    void this.#fetch();
  }

  /** Scheduled fetches start no cool-down, so a rotation just after one still works at once. */
  async renew(): Promise<void> {
    const known = this.keys;
    if (this.#fetching) {
      await this.#fetching.done;
      if (this.keys !== known || this.failing) return;
    }
    if (this.#fetching) return this.#fetching.done;
    if (this.#closed || performance.now() < this.#coolUntil) return;
    this.#coolUntil = Number.POSITIVE_INFINITY;
    await this.#fetch();
    this.#coolUntil = performance.now() + (this.#document === undefined ? SHORTEST_MS : COOL_DOWN_MS);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#fetching?.stop.cancel();
  }

  #fetch(): Promise<void> {
    clearTimeout(this.#timer);
    const stop = new Cancellation();
    const done = this.#download(stop)
      .then((document) => this.#accept(document))
      .catch((error: unknown) => this.#fail(error))
      .then(() => {
        this.#fetching = undefined;
        if (this.#closed) return;
        const wait = this.failing ? Math.min(this.#ttlMs, RETRY_MS) : this.#ttlMs;
        this.#timer = setTimeout(() => this.#fetch(), wait).unref();
      });
    this.#fetching = { done, stop };
    return done;
  }

  #accept(document: string): void {
    if (document !== this.#document) {
      let fetched: Key[];
      try {
        fetched = parseKeyDocument(document);
      } catch (error) {
        throw new Error(`the answer ${messageOf(error)}`);
      }
      if (fetched.length === 0) this.#log.warn("verification_key_url serves no public key for signatures");
      warnOfWeakKeys(fetched, this.#log);
      this.keys = [...this.#secrets, ...fetched];
      this.#document = document;
    }
    if (this.failing) this.#log.info("verification_key_url answers again");
    this.failing = false;
  }

  #fail(error: unknown): void {
    if (!this.failing && !this.#closed) {
      const effect = this.#document === undefined ? "no token can be verified yet" : "the known keys stay";
      this.#log.warn(`cannot get keys from verification_key_url (${messageOf(error)}); ${effect}`);
    }
    this.failing = true;
  }
}
