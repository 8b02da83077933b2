import { isDeepStrictEqual } from "node:util";
import type { Identity } from "../../gateway/exchange.js";
import type { Store } from "../../store/port.js";
import { InvalidJwt } from "./errors.js";
import type { KeySource } from "./keys/key.js";
import type { Expected, Verified } from "./keys/verify.js";
import { Recent } from "./recent.js";

/** How long a reading of the store is believed, from the moment it was asked for. */
const FRESH_MS = 900;
/** From this age a token in use is read again in the background, so that its requests never wait. */
const REFRESH_MS = 500;
const MEMORY_BYTES = 32 * 1024 * 1024;

export interface Holder {
  readonly identity: Identity;
  /** By `Date.now()`. */
  readonly expiresAt: number;
  readonly verified: Verified;
  /** By `performance.now()`. */
  readonly readAt: number;
  refreshing: boolean;
}

/** An estimate: the claims are a second copy of the JWT, as objects. */
const bytesOf = ({ identity: { token, jwt, applications } }: Holder): number =>
  512 + 2 * token.length + 3 * jwt.length + 64 * applications.length;

let verifier: Promise<typeof import("./keys/verify.js")> | undefined;

/**
 * Who holds which token, under one set of verification settings. Only good tokens are remembered:
 * made-up ones take no memory, and one that was issued elsewhere a moment ago works at once.
 */
export class Holders {
  readonly #store: Store;
  readonly #source: KeySource;
  readonly #expected: Expected;
  readonly #memory = new Recent<Holder>(MEMORY_BYTES, bytesOf);
  readonly #readings = new Map<string, Promise<Holder | undefined>>();

  constructor(store: Store, source: KeySource, expected: Expected) {
    this.#store = store;
    this.#source = source;
    this.#expected = expected;
  }

  async verify(jwt: string): Promise<Verified> {
    verifier ??= import("./keys/verify.js");
    return (await verifier).verifyJwt(jwt, this.#source, this.#expected);
  }

  recall(token: string): Holder | undefined {
    const holder = this.#memory.get(token);
    if (!holder) return undefined;
    const age = performance.now() - holder.readAt;
    if (age >= FRESH_MS || !this.#stands(holder)) return undefined;
    if (age >= REFRESH_MS && !holder.refreshing) {
      holder.refreshing = true;
      // After a failure the holder goes stale, and the request that then reads the store reports it.
      this.#read(token).catch(() => {});
    }
    return holder;
  }

  async find(token: string): Promise<Holder | undefined> {
    const askedAt = performance.now();
    const earlier = this.#readings.get(token);
    // A reading that began before this request may have missed the token's issue, or be too old by now.
    let holder = earlier && (await earlier);
    if (!holder || askedAt - holder.readAt >= FRESH_MS) holder = await this.#read(token);
    return holder && Date.now() < holder.expiresAt ? holder : undefined;
  }

  /** Also disowns a reading under way, which may still bring the old record. */
  forget(token: string): void {
    this.#memory.delete(token);
    this.#readings.delete(token);
  }

  #stands({ verified, expiresAt }: Holder): boolean {
    return verified.keys === this.#source.keys && Date.now() < expiresAt;
  }

  #read(token: string): Promise<Holder | undefined> {
    const running = this.#readings.get(token);
    if (running) return running;
    const finish = (): boolean => this.#readings.get(token) === reading && this.#readings.delete(token);
    const reading: Promise<Holder | undefined> = this.#load(token).then(
      (holder) => {
        if (!finish()) return holder;
        if (holder) this.#memory.set(holder.identity.token, holder);
        else this.#memory.delete(token);
        return holder;
      },
      (error: unknown) => {
        finish();
        throw error;
      },
    );
    this.#readings.set(token, reading);
    return reading;
  }

  async #load(token: string): Promise<Holder | undefined> {
    const readAt = performance.now();
    const record = await this.#store.getToken(token);
    if (!record) return undefined;
    const { applications } = record;
    const jwt = record.jwt.trim();
    const known = this.#memory.get(token);
    if (known?.identity.jwt === jwt && this.#stands(known)) {
      const same = isDeepStrictEqual(known.identity.applications, applications);
      const identity = same ? known.identity : { ...known.identity, applications };
      return { ...known, identity, readAt, refreshing: false };
    }
    try {
      const verified = await this.verify(jwt);
      const { claims } = verified;
      // A copy, since a slice would keep the whole head of its request alive.
      const identity = { token: Buffer.from(token).toString(), jwt, claims, applications };
      const expiresAt = (claims.exp ?? Number.POSITIVE_INFINITY) * 1000;
      return { identity, expiresAt, verified, readAt, refreshing: false };
    } catch (error) {
      if (error instanceof InvalidJwt) return undefined;
      throw error;
    }
  }
}
