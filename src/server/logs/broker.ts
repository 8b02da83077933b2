import type { ChannelModel, ConfirmChannel } from "amqplib";
import { clientContext } from "../../util/authorities.js";
import { messageOf } from "../../util/log.js";
import { within } from "../../util/within.js";
import type { Backlog } from "./backlog.js";
import type { Destination } from "./sink.js";

const CONNECT_MS = 5000;
const GOODBYE_MS = 500;
/** A broker that is silent for two or three of these has gone. The URI's `heartbeat` wins. */
const HEARTBEAT_SECONDS = "5";
/** How much may be unconfirmed, and so how much can arrive twice after a reconnect. */
const WINDOW_BYTES = 256 * 1024;

/** One connection, from the attempt to its end. */
interface Link {
  readonly uri: string;
  /** Destroys the socket: a polite close would wait for a broker that is frozen. */
  readonly cut: AbortController;
  model?: ChannelModel;
  channel?: ConfirmChannel;
  error?: unknown;
}

/** A topic exchange. A message leaves the backlog only when the broker has confirmed it. */
export class BrokerDestination implements Destination {
  /** A reload may change the credentials or options, and the backlog stays. */
  uri: string;
  readonly #exchange: string;
  #link: Link | undefined;

  constructor(uri: string, exchange: string) {
    this.uri = uri;
    this.#exchange = exchange;
  }

  async deliver(backlog: Backlog): Promise<void> {
    if (this.#link?.uri !== this.uri) await this.disconnect();
    if (!this.#link || this.#link.cut.signal.aborted)
      this.#link = { uri: this.uri, cut: new AbortController() };
    const link = this.#link;
    try {
      link.channel ??= await this.#connect(link, backlog);
      await this.#publish(link.channel, backlog);
    } catch (error) {
      link.cut.abort();
      throw new Error(`cannot publish, and will keep trying: ${causeOf(link.error ?? error)}`);
    }
  }

  async disconnect(): Promise<void> {
    const link = this.#link;
    this.#link = undefined;
    if (link?.model) await within(GOODBYE_MS, link.model.close()).catch(() => {});
    link?.cut.abort();
  }

  async #connect(link: Link, backlog: Backlog): Promise<ConfirmChannel> {
    const { connect } = await import("amqplib");
    const url = new URL(link.uri);
    if (!url.searchParams.has("heartbeat")) url.searchParams.set("heartbeat", HEARTBEAT_SECONDS);
    const onError = (error: unknown): void => {
      link.error ??= error;
    };
    const onClose = (error?: unknown): void => {
      onError(error);
      link.cut.abort();
    };
    const secureContext = url.protocol === "amqps:" ? clientContext() : undefined;
    const options = { signal: link.cut.signal, noDelay: true, secureContext };
    const timer = setTimeout(onClose, CONNECT_MS, new Error(`no answer within ${CONNECT_MS / 1000} s`));
    try {
      link.model = await connect(url.href, options);
      link.model.on("error", onError).on("close", onClose);
      link.model.on("blocked", (reason) => backlog.failed(`the broker holds messages back: ${reason}`));
      const channel = await link.model.createConfirmChannel();
      // The broker closes the channel if the exchange was deleted. The next connection declares it again.
      channel.on("error", onError);
      await channel.assertExchange(this.#exchange, "topic", { durable: true });
      return channel;
    } finally {
      clearTimeout(timer);
    }
  }

  async #publish(channel: ConfirmChannel, backlog: Backlog): Promise<void> {
    const messages = backlog.peek(WINDOW_BYTES);
    const options = { persistent: true, contentType: "application/json" };
    const confirms = messages.map((message) => {
      const { action } = JSON.parse(message) as { action: string };
      return new Promise<unknown>((resolve) => {
        // A routing key holds 255 bytes, and a client chooses the method.
        channel.publish(this.#exchange, action.slice(0, 255), Buffer.from(message), options, resolve);
      }).catch((error: unknown) => error);
    });
    const errors = await Promise.all(confirms);
    const unconfirmed = messages.filter((_, index) => errors[index]);
    backlog.remove(messages.length, unconfirmed);
    if (unconfirmed.length > 0) throw errors.find(Boolean);
    backlog.delivered();
  }
}

/** A name with several addresses fails with one error for each, and no message of its own. */
function causeOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}
