export interface TokenRecord {
  readonly token: string;
  readonly jwt: string;
  /** The applications that it is good for. Empty: all. */
  readonly applications: readonly string[];
}

/** A fixed window, after a count. */
export interface CounterState {
  /** All that was counted in it, this amount included. */
  readonly count: number;
  /** The time until it ends. */
  readonly remainingMs: number;
}

export interface Increment {
  readonly key: string;
  /** Zero reads the counter, and begins no window. */
  readonly amount: number;
  readonly windowMs: number;
}

/** Cached answers to forget: one URL of an application, or with neither field, all. */
export interface Purge {
  readonly application?: string;
  readonly target?: string;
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
  /** Resolves when it is stored for good. `expiresAt` is in milliseconds since the epoch. */
  putToken(record: TokenRecord, expiresAt: number | undefined): Promise<void>;
  /** Resolves when it is gone for good. What is not a token is left alone. */
  deleteToken(token: string): Promise<void>;
  /** A page of tokens, and the cursor for the next one, if there is one. A page may be empty. */
  listTokens(cursor?: string): Promise<{ readonly tokens: readonly TokenRecord[]; readonly cursor?: string }>;

  /** Adds to each counter atomically. A window begins with the first count after the last one has ended. */
  count(counts: readonly Increment[]): Promise<readonly CounterState[]>;

  /** Tells every listener of every worker and gateway. It need not come back to this process's listeners. */
  publishPurge(purge: Purge): Promise<void>;
  /** A listener that may have missed a purge, as in an outage, gets a purge of everything. */
  onPurge(listener: (purge: Purge) => void): void;
  /** Resolves when purges reach the listeners, or when they count as having missed some. Absent: at once. */
  listening?(): Promise<void>;

  /** Begins in the background what the first call for a token would otherwise wait for. */
  prepare?(): void;

  close(): Promise<void>;
}
