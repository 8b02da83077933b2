import type { ChildProcess, SendHandle } from "node:child_process";
import { Socket, type SocketConstructorOpts } from "node:net";
import { messageOf } from "../../util/log.js";

/** Methods that another process can call. Arguments and results travel as JSON. */
type Calls<Methods> = { [Name in keyof Methods]: (argument: never, socket: Socket) => unknown };

type Message =
  | { id?: number; method: string; argument: unknown }
  | { id: number; result: unknown }
  | { id: number; error: string };

interface Pending {
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** The other process has gone. */
export class ChannelClosed extends Error {
  constructor() {
    super("the process has ended");
  }
}

/** Typed calls in both directions between the primary and one worker. */
export class Channel<Remote extends Calls<Remote>, Local extends Calls<Local>> {
  readonly #peer: ChildProcess;
  readonly #local: Local;
  readonly #pending = new Map<number, Pending>();
  #lastId = 0;

  constructor(peer: ChildProcess | NodeJS.Process, local: Local) {
    // A worker's `process` has the same end of the channel as the primary's `ChildProcess`.
    this.#peer = peer as ChildProcess;
    this.#local = local;
    this.#peer.on("message", (message, handle) => this.#receive(message as Message, handle));
    // Node withholds "disconnect" while a socket is in transit, so it may never come for a worker that has died.
    for (const event of ["disconnect", "exit", "error"]) this.#peer.on(event, () => this.#failPending());
  }

  /** A `socket` is shared with the other process, where it arrives paused. The caller closes its own copy. */
  call<Name extends keyof Remote & string>(
    method: Name,
    argument: Parameters<Remote[Name]>[0],
    socket?: Socket,
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return new Promise((resolve, reject) => {
      if (!this.#peer.connected) return reject(new ChannelClosed());
      const id = ++this.#lastId;
      this.#pending.set(id, { resolve: resolve as (result: unknown) => void, reject });
      this.#send({ id, method, argument }, socket);
    });
  }

  /** A call that gets no answer. */
  notify<Name extends keyof Remote & string>(method: Name, argument: Parameters<Remote[Name]>[0]): void {
    this.#send({ method, argument });
  }

  #send(message: Message, socket?: Socket): void {
    // Only the handle is sent, as `node:cluster` does. Node would start to read from a Socket on its arrival.
    const handle = (socket as { _handle?: SendHandle } | undefined)?._handle;
    this.#peer.send(message, handle, (error) => {
      if (error && "method" in message && message.id) this.#settle(message.id)?.reject(new ChannelClosed());
    });
  }

  async #receive(message: Message, handle: SendHandle): Promise<void> {
    if ("error" in message) return this.#settle(message.id)?.reject(new Error(message.error));
    if (!("method" in message)) return this.#settle(message.id)?.resolve(message.result);
    const { id } = message;
    const socket = (handle &&
      new Socket({ handle, allowHalfOpen: true, pauseOnCreate: true } as SocketConstructorOpts)) as Socket;
    try {
      const result = await this.#local[message.method as keyof Local](message.argument as never, socket);
      if (id) this.#send({ id, result });
    } catch (error) {
      if (!id) throw error;
      this.#send({ id, error: messageOf(error) });
    }
  }

  #settle(id: number): Pending | undefined {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    return pending;
  }

  #failPending(): void {
    for (const id of this.#pending.keys()) this.#settle(id)?.reject(new ChannelClosed());
  }
}
