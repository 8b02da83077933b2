import { kvLayout } from "../../registry/kv-layout.js";
import type { Log } from "../../util/log.js";
import type { RegistryConnection, RegistryOptions } from "./connection.js";
import { type AnswerListener, RegistryQueries } from "./queries.js";
import { type RegistryState, StoredState } from "./stored-state.js";

/** One connection to a registry: its queries, and the file that keeps their last answers. */
export class RegistrySession {
  readonly connection: RegistryConnection;
  readonly stored: StoredState;
  /** Undefined until `start`. */
  queries: RegistryQueries | undefined;
  /** When the data from disk, or from the previous session, was last current. Without any, when this one began. */
  inheritedAt = Date.now();
  readonly #kvRoot: string | undefined;
  readonly #log: Log;

  /** `state` gives what is to be written to disk. */
  constructor(
    connection: RegistryConnection,
    options: RegistryOptions,
    state: () => RegistryState,
    log: Log,
  ) {
    const layout = options.consulBase === undefined ? undefined : kvLayout(options.consulBase);
    const identity = JSON.stringify([connection.identity, layout?.applications]);
    this.connection = connection;
    this.stored = new StoredState(
      options.dataDir,
      identity,
      { state, currentAt: () => this.currentAt() },
      log,
    );
    this.#kvRoot = layout?.root;
    this.#log = log;
  }

  get readsKv(): boolean {
    return this.#kvRoot !== undefined;
  }

  start(listener: AnswerListener): void {
    this.queries = new RegistryQueries(this.connection, this.#kvRoot, listener, this.#log);
  }

  /** When all data in force was last known to be current, in milliseconds since the epoch. */
  currentAt(now = Date.now()): number {
    return this.queries?.currentAt(this.inheritedAt, now) ?? this.inheritedAt;
  }

  async close(): Promise<void> {
    this.queries?.close();
    await this.stored.close();
  }
}
