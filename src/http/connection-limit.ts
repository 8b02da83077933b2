/** How long a client may take over the start of its first request before its connection counts as idle. */
export const NEW_CONNECTION_GRACE_MS = 1000;

export interface LimitedConnection {
  /**
   * Since when, by `performance.now()`, it has been of no use to anybody. A time in the future means not yet, and
   * undefined that it is in use.
   */
  readonly idleSince: number | undefined;
  /** Closes it at once. */
  cut(): void;
}

/** Keeps the number of open connections under a cap, at which idle ones give way to new ones. */
export class ConnectionLimit {
  max = Number.POSITIVE_INFINITY;
  /** A connection adds itself when it opens, and deletes itself when it closes. */
  readonly open = new Set<LimitedConnection>();
  /** The result of the last search. The one that has been idle for longest comes last. */
  #idle: { readonly connection: LimitedConnection; readonly since: number }[] = [];
  #nextSearch = 0;

  /** Tells whether another connection may be opened, and closes an idle one if that is what it takes. */
  makeRoom(): boolean {
    if (this.open.size < this.max) return true;
    const idle = this.#takeIdle() ?? this.#search();
    if (!idle) return false;
    this.open.delete(idle);
    idle.cut();
    return true;
  }

  #takeIdle(): LimitedConnection | undefined {
    for (let found = this.#idle.pop(); found; found = this.#idle.pop()) {
      const { connection, since } = found;
      if (this.open.has(connection) && connection.idleSince === since) return connection;
    }
    return undefined;
  }

  #search(): LimitedConnection | undefined {
    const now = performance.now();
    if (now < this.#nextSearch) return undefined;
    for (const connection of this.open) {
      const since = connection.idleSince;
      if (since !== undefined && since <= now) this.#idle.push({ connection, since });
    }
    // While all are in use, a flood of new connections must not have the process do nothing but search.
    if (this.#idle.length === 0) this.#nextSearch = now + Math.min(100, this.open.size / 1000);
    this.#idle.sort((a, b) => b.since - a.since);
    return this.#takeIdle();
  }
}

/** The connections of clients to this process. Like the file descriptors that they use up, they are its own. */
export const downstreamConnections = new ConnectionLimit();

/** The connections of this process to backends. */
export const upstreamConnections = new ConnectionLimit();
