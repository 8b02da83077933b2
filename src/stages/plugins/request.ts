import type { Exchange } from "../../gateway/exchange.js";
import { headerKey } from "../../http/fields.js";
import { editTrailers } from "../../http/trailers.js";
import type { PluginHeaders, PluginRequest } from "./api.js";
import { BodyEdits } from "./body.js";
import { HeaderEdits, HeadersView } from "./headers.js";

/** A request in the hands of one plugin. */
export class RequestEdits {
  readonly headers: HeaderEdits;
  readonly body: BodyEdits;
  readonly view: PluginRequest;
  readonly #exchange: Exchange;

  constructor(exchange: Exchange) {
    this.#exchange = exchange;
    this.headers = new HeaderEdits(exchange.request.headers, true);
    this.body = new BodyEdits(exchange.request, this.headers);
    this.view = new RequestView(exchange, this);
  }

  /** Ends the plugin's changes, and makes them hold in the stages that follow. */
  commit(): void {
    const { request } = this.#exchange;
    const { touched, fields } = this.headers;
    this.headers.isOpen = false;
    this.body.commit();
    if (this.body.isReplaced) request.expectsContinue = false;
    if (!touched) return;
    const changes = JSON.stringify([...touched].map((key) => [key, fields.all(key)]));
    this.#exchange.cacheVariant = `${this.#exchange.cacheVariant ?? ""}\n${changes}`;
    // Some servers merge trailers into the headers.
    editTrailers(request, (trailers) => {
      const names = [...touched].map(headerKey);
      trailers.deleteWhere(({ key }) => names.includes(headerKey(key)));
    });
  }
}

class RequestView implements PluginRequest {
  readonly method: string;
  readonly host: string;
  readonly clientAddress: string;
  readonly id: string;
  readonly headers: PluginHeaders;
  readonly #exchange: Exchange;
  readonly #edits: RequestEdits;
  #claims: PluginRequest["claims"];

  constructor(exchange: Exchange, edits: RequestEdits) {
    this.method = exchange.request.method;
    this.host = exchange.client.host;
    this.clientAddress = exchange.client.address;
    this.id = exchange.id;
    this.headers = new HeadersView(
      edits.headers,
      exchange.request.websocket ? { host: this.host, upgrade: "websocket" } : { host: this.host },
    );
    this.#exchange = exchange;
    this.#edits = edits;
  }

  get target(): string {
    return this.#exchange.request.target;
  }

  /** A copy, since all requests with one token share the original. */
  get claims(): PluginRequest["claims"] {
    this.#claims ??= this.#exchange.identity && structuredClone(this.#exchange.identity.claims);
    return this.#claims;
  }

  body(): Promise<Buffer> {
    return this.#edits.body.read();
  }

  setBody(body: string | Uint8Array): void {
    if (this.#exchange.request.websocket) throw new Error("a WebSocket's handshake cannot have a body");
    this.#edits.body.replace(body);
  }
}
