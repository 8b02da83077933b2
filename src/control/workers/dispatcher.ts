import { EventEmitter, once } from "node:events";
import type { Socket } from "node:net";
import { ChannelClosed } from "./channel.js";
import type { Worker } from "./worker.js";

/** Connections that may wait for a worker. Further ones are closed. */
const MAX_WAITING = 10_000;

interface Arrival {
  readonly socket: Socket;
  readonly secure: boolean;
}

/**
 * Deals connections out to workers in turn. A worker gets its next one only when it has confirmed the last,
 * so a busy worker gets fewer, and a connection on its way to a worker that dies goes to another.
 */
export class Dispatcher {
  readonly #waiting: Arrival[] = [];
  readonly #members = new Set<Worker>();
  /** A set keeps its order of insertion: the first has been free for longest. */
  readonly #free = new Set<Worker>();
  readonly #events = new EventEmitter<{ settled: [] }>();
  #inTransit = 0;

  add(worker: Worker): void {
    this.#members.add(worker);
    this.#free.add(worker);
    this.#deal();
  }

  remove(worker: Worker): void {
    this.#members.delete(worker);
    this.#free.delete(worker);
  }

  accept(arrival: Arrival): void {
    const { socket } = arrival;
    socket.on("error", () => socket.destroy());
    if (this.#waiting.length >= MAX_WAITING) socket.destroy();
    else this.#waiting.push(arrival);
    this.#deal();
  }

  /** Resolves when every connection has reached a worker. */
  async settled(): Promise<void> {
    if (this.#waiting.length + this.#inTransit > 0) await once(this.#events, "settled");
  }

  #deal(): void {
    for (const worker of this.#free) {
      const arrival = this.#waiting.shift();
      if (!arrival) break;
      void this.#handOver(worker, arrival);
    }
    if (this.#waiting.length + this.#inTransit === 0) this.#events.emit("settled");
  }

  async #handOver(worker: Worker, arrival: Arrival): Promise<void> {
    const { socket, secure } = arrival;
    this.#free.delete(worker);
    this.#inTransit++;
    try {
      if (await worker.handOver(socket, secure)) socket.destroy();
      else this.#waiting.unshift(arrival);
    } catch (error) {
      if (error instanceof ChannelClosed) {
        this.remove(worker);
        this.#waiting.unshift(arrival);
      } else {
        socket.destroy();
      }
    }
    this.#inTransit--;
    if (this.#members.has(worker)) this.#free.add(worker);
    this.#deal();
  }
}
