import { isDeepStrictEqual } from "node:util";
import type { Identity } from "../../gateway/exchange.js";
import type { ApplicationEntry, Authentication } from "../../gateway/snapshot.js";
import type { Store } from "../../store/port.js";
import type { Log } from "../../util/log.js";
import { ForeignJwt, InvalidJwt, KeysUnavailable } from "./errors.js";
import { type Holder, Holders } from "./holders.js";
import type { KeySource } from "./keys/key.js";
import { openKeys } from "./keys/source.js";
import type { Verified } from "./keys/verify.js";
import { providerTls } from "./provider-tls.js";
import { isTokenName, MAX_TOKEN_BYTES, newToken } from "./token-format.js";

export { InvalidJwt, KeysUnavailable };

export interface Issued {
  readonly token: string;
  /** RFC 3339. Absent for a JWT without `exp`. */
  readonly expires?: string;
}

export interface IssueOptions {
  /** Absent or empty: all. */
  readonly applications?: readonly string[] | undefined;
  /** Absent: a random one. */
  readonly token?: string | undefined;
}

/** The last moment that RFC 3339 can spell. */
const END_OF_TIME = Date.UTC(9999, 11, 31, 23, 59, 59);

const keySettings = (settings: Authentication | undefined): unknown =>
  settings && [
    settings.verification_key,
    settings.verification_secret,
    settings.verification_key_url,
    settings.key_cache_ttl,
  ];

/** Whether a token's own limits let it into an application. */
export const opens = ({ applications }: Identity, application: string): boolean =>
  applications.length === 0 || applications.includes(application);

function identityFor(holder: Holder | undefined, application: string | undefined): Identity | undefined {
  if (!holder) return undefined;
  const { identity } = holder;
  return application === undefined || opens(identity, application) ? identity : undefined;
}

/** Opaque tokens, and the JWTs that they stand for. It outlives snapshots. */
export class Tokens {
  readonly log: Log;
  readonly #store: Store;
  #settings: Authentication | undefined;
  #tls = providerTls(undefined);
  #keys: KeySource | undefined;
  #holders: Holders | undefined;

  constructor(store: Store, log: Log) {
    this.#store = store;
    this.log = log;
  }

  /**
   * What was verified under other settings is forgotten. Fetched keys stay for as long as their own settings do.
   * `provider` is the provider's application, whose `tls` also serves the key URL.
   */
  configure(settings: Authentication | undefined, provider?: ApplicationEntry): void {
    this.#tls = providerTls(provider);
    const before = this.#settings;
    this.#settings = settings;
    const { issuer, audience } = settings ?? {};
    if (!isDeepStrictEqual(keySettings(settings), keySettings(before))) {
      this.#keys?.close();
      this.#keys = settings && openKeys(settings, (url) => this.#tls(url), this.log);
    } else if (issuer === before?.issuer && audience === before?.audience) return;
    const expected = { ...(issuer && { issuer }), ...(audience && { audience }) };
    this.#holders = this.#keys && new Holders(this.#store, this.#keys, expected);
  }

  /** Verifies the JWT and stores a token for it. Throws InvalidJwt, KeysUnavailable or StoreError. */
  async issue(text: string, { applications = [], token = newToken() }: IssueOptions = {}): Promise<Issued> {
    if (!isTokenName(token)) throw new InvalidJwt(`a token's name must have 1 to ${MAX_TOKEN_BYTES} bytes`);
    const jwt = text.trim();
    const { exp } = (await this.#verify(jwt)).claims;
    const expiresAt = exp === undefined ? undefined : Math.min(Math.ceil(exp * 1000), END_OF_TIME);
    await this.#store.putToken({ token, jwt, applications }, expiresAt);
    this.#holders?.forget(token);
    if (expiresAt === undefined) return { token };
    return { token, expires: `${new Date(expiresAt).toISOString().slice(0, 19)}Z` };
  }

  /** Whether one of our keys signed a JWT for this gateway, whatever its dates say. Throws KeysUnavailable. */
  async isOurs(jwt: string): Promise<boolean> {
    try {
      await this.#verify(jwt);
      return true;
    } catch (error) {
      if (error instanceof InvalidJwt) return !(error instanceof ForeignJwt);
      throw error;
    }
  }

  /** Takes effect here at once, and elsewhere within a second. Throws StoreError. */
  async revoke(token: string): Promise<void> {
    if (!isTokenName(token)) return;
    await this.#store.deleteToken(token);
    this.#holders?.forget(token);
  }

  /** The hot path: the identity of a good token that was seen lately. Undefined is no verdict: ask `identify`. */
  recall(token: string, application?: string): Identity | undefined {
    return identityFor(this.#holders?.recall(token), application);
  }

  /** Undefined for a token that is unknown, expired, forged or not for this application. Throws KeysUnavailable or StoreError. */
  async identify(token: string, application?: string): Promise<Identity | undefined> {
    const holders = this.#holders;
    if (!holders || !isTokenName(token)) return undefined;
    return identityFor(holders.recall(token) ?? (await holders.find(token)), application);
  }

  /** The identity of the first of `candidates` that opens all `applications`. Throws as `identify` does. */
  async identifyAny(
    candidates: readonly string[],
    applications: readonly string[] = [],
  ): Promise<Identity | undefined> {
    for (const token of candidates) {
      const identity = await this.identify(token);
      if (identity && applications.every((name) => opens(identity, name))) return identity;
    }
    return undefined;
  }

  /** Stops fetching keys. */
  close(): void {
    this.configure(undefined);
  }

  #verify(jwt: string): Promise<Verified> {
    if (!this.#holders) throw new KeysUnavailable('there is no "authentication" section to verify JWTs with');
    return this.#holders.verify(jwt);
  }
}
