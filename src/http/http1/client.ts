import type { Call, CallObserver, CallOptions, Client, Endpoint } from "../client.js";
import type { Request } from "../message.js";
import { ClientConnection, type ConnectionPool } from "./client-connection.js";

const MAX_IDLE_CONNECTIONS = 1024;

/** HTTP/1.1 to one endpoint, over connections that are kept alive. */
export class Http1Client implements Client, ConnectionPool {
  readonly #endpoint: Endpoint;
  /** A stack: the warmest connection serves next, and those that a burst left behind time out. */
  readonly #idle: ClientConnection[] = [];
  #closed = false;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  send(request: Request, options: CallOptions, observer: CallObserver): Call {
    const connection =
      (options.fresh ? undefined : this.#takeIdle()) ?? new ClientConnection(this.#endpoint, this);
    return connection.send(request, options, observer);
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  keep(connection: ClientConnection): boolean {
    if (this.#closed || this.#idle.length >= MAX_IDLE_CONNECTIONS) return false;
    this.#idle.push(connection);
    return true;
  }

  forget(connection: ClientConnection): void {
    const index = this.#idle.indexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
  }

  #takeIdle(): ClientConnection | undefined {
    for (let connection = this.#idle.pop(); connection; connection = this.#idle.pop()) {
      if (connection.idleUntil > performance.now() && !connection.socket.destroyed) return connection;
      connection.close();
    }
    return undefined;
  }
}
