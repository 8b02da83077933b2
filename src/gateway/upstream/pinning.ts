/**
 * NTLM and Negotiate (RFC 4559) authenticate a connection and not a request: whatever else arrives on that
 * connection is served as the same user. So a client that sends such credentials gets backend connections that
 * are pinned to its own, and that nobody else uses.
 */

import type { Fields } from "../../http/fields.js";
import type { Downstream, Response } from "../../http/message.js";
import type { BaseExchange } from "../exchange.js";
import { isUsable, type Peer } from "./peer.js";
import type { Server } from "./server.js";

const CONNECTION_SCHEME = /^(?:ntlm|negotiate|nego2|kerberos|credssp)/i;
/** A challenge with a token asks for the next step of a handshake. One without asks for a new handshake. */
const NEXT_STEP = /(?:^|,)\s*(?:ntlm|negotiate|nego2|kerberos|credssp) +[\w+/]/i;
/**
 * The most pins that one client connection may have. Beyond it the oldest ends, and its user must authenticate again.
 */
const MAX_PINS = 32;

const pinsByDownstream = new WeakMap<Downstream, Map<string, Pin>>();

function authenticatesConnection(headers: Fields): boolean {
  for (const { key, value } of headers.lines) {
    if (key === "authorization" && CONNECTION_SCHEME.test(value)) return true;
  }
  return false;
}

/**
 * Whether the request may travel on a connection that is authenticated as its user. The answer is then private to
 * that user, even if no header of the request or the answer says so.
 */
export function isPinned({ request, client }: BaseExchange): boolean {
  if (authenticatesConnection(request.headers)) return true;
  return !client.viaTrustedProxy && pinsByDownstream.has(request.downstream);
}

/** The pin that a request to `application` must use, or undefined if it may use shared connections. */
export function pinFor(exchange: BaseExchange, application: string): Pin | undefined {
  if (!isPinned(exchange)) return undefined;
  const { request, client } = exchange;
  const pins = pinsOf(request.downstream);
  const key = `${client.address} ${application}`;
  const known = pins.get(key);
  if (known && !known.closed) return known;
  if (!authenticatesConnection(request.headers)) return undefined;

  pins.delete(key);
  for (const [oldKey, oldPin] of pins) {
    if (pins.size < MAX_PINS) break;
    oldPin.close();
    pins.delete(oldKey);
  }
  const pin = new Pin(client.viaTrustedProxy);
  pins.set(key, pin);
  return pin;
}

function pinsOf(downstream: Downstream): Map<string, Pin> {
  const known = pinsByDownstream.get(downstream);
  if (known) return known;
  const pins = new Map<string, Pin>();
  pinsByDownstream.set(downstream, pins);
  downstream.onClose(() => {
    for (const pin of pins.values()) pin.close();
  });
  return pins;
}

/** The instance that one client is pinned to, and the connections to it that are that client's alone. */
export class Pin {
  closed = false;
  readonly #handshakeOnly: boolean;
  #shared: Server | undefined;
  #own: Server | undefined;

  /**
   * A proxy's connection carries the requests of many users, who may even share an address. For those,
   * `handshakeOnly` ends the pin as soon as the handshake is over.
   */
  constructor(handshakeOnly: boolean) {
    this.#handshakeOnly = handshakeOnly;
  }

  /** The pinned instance, unless it has left the pool or fails its health check. */
  peerAmong(peers: readonly Peer[]): Peer | undefined {
    return peers.find((peer) => peer.server === this.#shared && isUsable(peer, Infinity, undefined));
  }

  /** Moves the pin to `peer` if it was elsewhere. */
  serverFor({ server }: Peer): Server {
    if (!this.#own || server !== this.#shared) {
      this.#own?.close();
      this.#shared = server;
      this.#own = server.fork();
      if (this.closed) this.#own.close();
    }
    return this.#own;
  }

  /** A 401 alone does not show that the handshake goes on: a user who is signed in may be refused a page. */
  onResponse({ status, headers }: Response): void {
    if (!this.#handshakeOnly) return;
    if (status !== 401 || !headers.all("www-authenticate").some((value) => NEXT_STEP.test(value)))
      this.close();
  }

  /** Calls under way go on, and their connections close after them. */
  close(): void {
    this.closed = true;
    this.#own?.close();
  }
}
