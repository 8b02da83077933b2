import { Backoff } from "../../util/backoff.js";
import { messageOf } from "../../util/log.js";
import { within } from "../../util/within.js";
import type { Backlog } from "./backlog.js";

/** How long a sink that closes may take to deliver what it has. */
const CLOSE_MS = 3000;

/** A file or a broker. Calls never overlap, except for `disconnect`. */
export interface Destination {
  /** Connects if need be, and delivers the oldest part of the backlog, if any. Throws to be tried again later. */
  deliver(backlog: Backlog): Promise<void>;
  /** Asks that the next delivery start afresh. */
  reopen?(): void;
  /** Gives up any delivery under way. */
  disconnect(): Promise<void>;
}

/** Keeps a destination supplied from a backlog, at whatever pace it takes. Nobody waits for it. */
export class Sink {
  readonly #destination: Destination;
  readonly #backlog: Backlog;
  readonly #backoff = new Backoff(100, 2000);
  readonly #running: Promise<void>;
  #closing = false;
  #closed = false;
  #reopening = false;
  /** Ends the wait for lines. */
  #wake: (() => void) | undefined;
  /** Ends the wait for lines, or the pause after a failure. */
  #interrupt: (() => void) | undefined;

  constructor(destination: Destination, backlog: Backlog) {
    this.#destination = destination;
    this.#backlog = backlog;
    this.#running = this.#run();
  }

  add(lines: readonly string[], dropped: number): void {
    this.#backlog.add(lines, dropped);
    this.#wake?.();
  }

  reopen(): void {
    this.#destination.reopen?.();
    this.#reopening = true;
    this.#interrupt?.();
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#interrupt?.();
    await within(CLOSE_MS, this.#running);
    this.#closed = true;
    this.#backlog.abandon();
    await this.#destination.disconnect();
  }

  /** The first delivery has no lines. It creates the file or the exchange, and shows trouble at start-up. */
  async #run(): Promise<void> {
    do {
      const lastChance = this.#closing;
      this.#reopening = false;
      try {
        await this.#destination.deliver(this.#backlog);
        this.#backoff.reset();
        if (this.#backlog.length === 0) await this.#rest();
      } catch (error) {
        if (this.#closed) return;
        this.#backlog.failed(messageOf(error));
        if (lastChance) return;
        await this.#rest(this.#backoff.next());
      }
    } while (!this.#closing || this.#backlog.length > 0);
  }

  /** Waits for `ms`, or without it until there are lines. */
  async #rest(ms?: number): Promise<void> {
    if (this.#closing || this.#reopening) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#interrupt = resolve;
      if (ms === undefined) this.#wake = resolve;
      else timer = setTimeout(resolve, ms);
    });
    clearTimeout(timer);
  }
}
