export interface TokenRecord {
  readonly token: string;
  readonly jwt: string;
  /** The applications that the token is valid for. An empty list means all of them. */
  readonly applications: readonly string[];
}

/** Sets a value, if the key still holds what the caller last saw. Of several who try at once, one succeeds. */
export interface ValueSwap {
  /** Up to 200 printable ASCII characters. The part up to the first colon says what kind of value it is. */
  readonly key: string;
  /** Absent: the key must hold nothing. */
  readonly expected?: string | undefined;
  /** Not empty. */
  readonly value: string;
  /** In milliseconds since the epoch. */
  readonly expiresAt: number;
}

/** It may be empty. `cursor` leads to the next page, if there is one. */
export interface ValuePage {
  readonly values: readonly { readonly key: string; readonly value: string }[];
  readonly cursor?: string;
}

/** A fixed window, after a count. */
export interface CounterState {
  /** The total of the window, including the amount that was just added. */
  readonly count: number;
  /** The time until it ends. */
  readonly remainingMs: number;
}

export interface Increment {
  readonly key: string;
  /** An amount of zero only reads the counter, and does not start a window. One below zero takes away. */
  readonly amount: number;
  readonly windowMs: number;
  /**
   * Makes the counter a token bucket of this size, which refills evenly in `windowMs`. Its `count` is then the tokens
   * that were gone plus the amount, of which it keeps only what fits, and `remainingMs` is the time until the next token.
   */
  readonly capacity?: number | undefined;
}

/** Which cached responses to remove: one URL of an application, or all of them if neither field is set. */
export interface Purge {
  readonly application?: string;
  readonly target?: string;
  /** The host of a write. With it, the purge extends to the applications that share this URL by their conditions. */
  readonly host?: string;
}

/** The store could not be reached, or gave no answer within a second. */
export class StoreError extends Error {}

/** A token cannot have this name, because another program keeps something under its key. */
export class NameTaken extends StoreError {}

/**
 * What workers and gateways share: Redis, or the embedded store. Every call settles within about a second,
 * and fails at once while the store is known to be down.
 */
export interface Store {
  getToken(token: string): Promise<TokenRecord | undefined>;
  /** Resolves once the token is stored durably. `expiresAt` is in milliseconds since the epoch. */
  putToken(record: TokenRecord, expiresAt: number | undefined): Promise<void>;
  /** Resolves once the deletion is durable. A key that does not hold a token is left alone. */
  deleteToken(token: string): Promise<void>;
  /** A page of tokens, and the cursor for the next one, if there is one. A page may be empty. */
  listTokens(cursor?: string): Promise<{ readonly tokens: readonly TokenRecord[]; readonly cursor?: string }>;

  /** Values are texts that expire, such as sessions. The store does not look into them. */
  getValue(key: string): Promise<string | undefined>;
  /** Resolves once the value is stored durably, or with false if the key holds another than `expected`. */
  swapValue(swap: ValueSwap): Promise<boolean>;
  /** Resolves once the deletion is durable. */
  deleteValue(key: string): Promise<void>;
  /** A page of the values whose keys start with `prefix`. On Redis, the whole listing walks over every key. */
  listValues(prefix: string, cursor?: string): Promise<ValuePage>;

  /** Adds to each counter atomically. A window begins with the first count after the last one has ended. */
  count(counts: readonly Increment[]): Promise<readonly CounterState[]>;

  /** Tells every listener of every worker and gateway. It need not come back to this process's listeners. */
  publishPurge(purge: Purge): Promise<void>;
  /** Adds a listener. If it may have missed a purge, as in an outage, it is called with a purge of everything. */
  onPurge(listener: (purge: Purge) => void): void;
  /**
   * Resolves once the listeners either receive purges or will be told that they missed some. A store without this
   * method is ready at once.
   */
  listening?(): Promise<void>;

  /** Starts loading in the background, so that the first call for a token does not have to wait for it. */
  prepare?(): void;

  close(): Promise<void>;
}
