import type { Call, CallObserver, CallOptions, Client, Endpoint } from "../client.js";
import type { Request } from "../message.js";
import { StreamCall } from "./client-call.js";
import { ClientSession, type SessionPool } from "./client-session.js";

/** HTTP/2 to one endpoint. Calls share a connection, and a further one opens when all are full. */
export class Http2Client implements Client, SessionPool {
  /** RFC 9113, 6.5.2 recommends that a server allow no fewer. */
  expectedStreams = 100;
  readonly #endpoint: Endpoint;
  /** Those that take calls, oldest first, so that the ones that a burst left behind time out. */
  readonly #sessions = new Set<ClientSession>();
  #closed = false;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  send(request: Request, { timeouts, fresh }: CallOptions, observer: CallObserver): Call {
    const call = new StreamCall(request, timeouts, observer);
    this.place(call, fresh);
    return call;
  }

  close(): void {
    this.#closed = true;
    for (const session of this.#sessions) session.retire();
  }

  /** A connection that is still opening counts as fresh, so the calls of a lost one do not open one each. */
  place(call: StreamCall, fresh = false): void {
    for (const session of this.#sessions) {
      if (!session.hasRoom || (fresh && session.established)) continue;
      session.add(call);
      return;
    }
    const session = new ClientSession(this.#endpoint, this);
    this.#sessions.add(session);
    session.add(call);
    if (this.#closed) session.retire();
  }

  forget(session: ClientSession): void {
    this.#sessions.delete(session);
  }
}
