import type { Socket } from "node:net";

const MAX_CONNECTIONS = 32;
/** The longest that the first connection of a batch waits for further ones. */
const MAX_WAIT_MS = 1;

/**
 * Gathers the connections that arrive together. libuv accepts one in each turn of the event loop. Served at once, each
 * would go through reading, forwarding and answering alone, and meet cold processor caches at every step.
 * A connection that comes alone waits for one more turn, which does not block.
 */
export class AcceptBatch {
  readonly #serve: (socket: Socket) => void;
  #sockets: Socket[] = [];
  #sizeAtLastTurn = 0;
  #deadline = 0;

  constructor(serve: (socket: Socket) => void) {
    this.#serve = serve;
  }

  /** `socket` is paused. */
  add(socket: Socket): void {
    if (this.#sockets.push(socket) > 1) return;
    this.#deadline = performance.now() + MAX_WAIT_MS;
    setImmediate(this.#onTurnEnd);
  }

  flush(): void {
    const sockets = this.#sockets;
    this.#sockets = [];
    this.#sizeAtLastTurn = 0;
    for (const socket of sockets) this.#serve(socket);
  }

  readonly #onTurnEnd = (): void => {
    const size = this.#sockets.length;
    const isGrowing = size > this.#sizeAtLastTurn;
    this.#sizeAtLastTurn = size;
    if (isGrowing && size < MAX_CONNECTIONS && performance.now() < this.#deadline)
      setImmediate(this.#onTurnEnd);
    else this.flush();
  };
}
