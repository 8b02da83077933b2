import { pbkdf2Sync } from "node:crypto";
import type { CanarySide, Peer } from "../../gateway/upstream/peer.js";
import type { Pool } from "../../gateway/upstream/pools.js";

/** Thirty bits tell the instances of a backend apart, and yet fit very many of the addresses that one could guess. */
export const TOKEN_LENGTH = 5;
/** Makes each guess dear, while hashing each instance once stays cheap. */
const HASH_ROUNDS = 256;

/** Depends on nothing but its arguments, so all workers and gateways agree on it without sharing any state. */
export const tokenOf = (text: string, salt: string): string =>
  pbkdf2Sync(text, salt, HASH_ROUNDS, 6, "sha256").toString("base64url").slice(0, TOKEN_LENGTH);

/** The tokens that stand for one backend and its instances in a cookie. */
export class PoolTokens {
  readonly salt: string;
  /** It follows from where the backend is, and not from a part's weight, name or place in the list. */
  readonly backend: string;
  readonly #pool: Pool;
  #canaries: string | undefined;
  #indexed: readonly Peer[] | undefined;
  #peersByToken = new Map<string, Peer[]>();
  #hashes = new Map<string, string>();

  constructor(pool: Pool, salt: string) {
    const { service, tag, path, urls, datacenters, protocol, username } = pool.backend;
    const place = [service, tag, path, urls.toSorted(), datacenters, protocol, username];
    this.salt = salt;
    this.backend = tokenOf(JSON.stringify(place), salt);
    this.#pool = pool;
  }

  /** A backend's canaries have a token of their own, so that a client's side is known after its instance has gone. */
  ofSide(side: CanarySide | undefined): string {
    if (side !== "canary") return this.backend;
    this.#canaries ??= tokenOf(`canaries of ${this.backend}`, this.salt);
    return this.#canaries;
  }

  /** An instance that is given by name has two tokens: one for the name, and one for the address behind it. */
  of({ origin: { hostname, port, basePath = "" }, address }: Peer, known = this.#hashes): string {
    const hash = (text: string): string => {
      const token = known.get(text) ?? tokenOf(text, this.salt);
      this.#hashes.set(text, token);
      return token;
    };
    return hash(`${hostname} ${port}${basePath}`) + (hostname === address ? "" : hash(address));
  }

  /** The instance with this token first, and then those at the other addresses of its name. */
  peersFor(token: string): Peer[] {
    if (this.#indexed !== this.#pool.peers) this.#index(this.#pool.peers);
    const named = token.length > TOKEN_LENGTH ? this.#peersByToken.get(token.slice(0, TOKEN_LENGTH)) : [];
    return [...(this.#peersByToken.get(token) ?? []), ...(named ?? [])];
  }

  #index(peers: readonly Peer[]): void {
    const known = this.#hashes;
    this.#indexed = peers;
    this.#hashes = new Map();
    this.#peersByToken = new Map();
    for (const peer of peers) {
      const token = this.of(peer, known);
      for (const key of new Set([token, token.slice(0, TOKEN_LENGTH)])) {
        this.#peersByToken.set(key, [...(this.#peersByToken.get(key) ?? []), peer]);
      }
    }
  }
}
