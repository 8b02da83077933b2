import type { Call, CallObserver, CallOptions, Client, Endpoint } from "../../http/client.js";
import { Http1Client } from "../../http/http1/client.js";
import { Http2Client } from "../../http/http2/client.js";
import type { Request } from "../../http/message.js";
import { PassiveHealth } from "./passive-health.js";

/** One endpoint, with all that the applications behind it share: connections, load and health marks. */
export class Server {
  /** Calls under way, open WebSockets among them. */
  active = 0;
  readonly passiveHealth = new PassiveHealth();
  readonly #endpoint: Endpoint;
  readonly #h2: boolean;
  #http1: Client | undefined;
  #http2: Client | undefined;
  #closed = false;

  constructor(endpoint: Endpoint, h2: boolean) {
    this.#endpoint = endpoint;
    this.#h2 = h2;
  }

  /**
   * It still works after `close`, since a request keeps the pool that it began with. The connection is then not kept
   * alive.
   */
  send(request: Request, options: CallOptions, observer: CallObserver): Call {
    const call = this.#clientFor(request).send(request, options, observer);
    if (this.#closed) this.close();
    return call;
  }

  /** The same endpoint, with connections that are not shared with this one. */
  fork(): Server {
    return new Server(this.#endpoint, this.#h2);
  }

  close(): void {
    this.#closed = true;
    this.retireConnections();
  }

  /** Later calls get new connections. Those under way finish on theirs. */
  protected retireConnections(): void {
    this.#http1?.close();
    this.#http2?.close();
    this.#http1 = undefined;
    this.#http2 = undefined;
  }

  /** Few servers take WebSockets over HTTP/2 (RFC 8441), so those always go by HTTP/1.1. */
  #clientFor({ websocket }: Request): Client {
    if (this.#h2 && !websocket) {
      this.#http2 ??= new Http2Client(this.#endpoint);
      return this.#http2;
    }
    this.#http1 ??= new Http1Client(this.#endpoint);
    return this.#http1;
  }
}
