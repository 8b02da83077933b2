import type { Call, CallObserver, CallOptions, Client, Endpoint } from "../../http/client.js";
import { Http1Client } from "../../http/http1/client.js";
import type { Request } from "../../http/message.js";
import { Resting } from "./resting.js";

/** One endpoint, with all that the applications behind it share: connections, load and health marks. */
export class Server {
  /** Calls under way, open WebSockets among them. */
  active = 0;
  readonly resting = new Resting();
  private readonly endpoint: Endpoint;
  private client: Client | undefined;
  private closed = false;

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
  }

  /** Works after `close` too, since a request keeps the pool it began with, but then keeps no connection. */
  send(request: Request, options: CallOptions, observer: CallObserver): Call {
    this.client ??= new Http1Client(this.endpoint);
    const call = this.client.send(request, options, observer);
    if (this.closed) this.close();
    return call;
  }

  close(): void {
    this.closed = true;
    this.client?.close();
    this.client = undefined;
  }
}
