import { EventEmitter, once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { listen } from "./ports.js";

export interface RawHead {
  /** The request line or the status line. */
  line: string;
  /** NaN in a request. */
  status: number;
  /** The values of each field, under its name in lower case. */
  fields: Record<string, string[]>;
}

export interface RawMessage extends RawHead {
  body: string;
  trailers: string[];
}

/** A message head from its lines. */
export const head = (...lines: string[]) => `${lines.join("\r\n")}\r\n\r\n`;

/** An HTTP/1.1 request head; `start` is the method and the target. */
export const requestHead = (start: string, ...fields: string[]) =>
  head(`${start} HTTP/1.1`, "Host: gateway.test", ...fields);

export const ok = (body: string, ...fields: string[]) =>
  head("HTTP/1.1 200 OK", `Content-Length: ${body.length}`, ...fields) + body;

export const chunk = (data: string) => `${data.length.toString(16)}\r\n${data}\r\n`;
export const CHUNKED = "Transfer-Encoding: chunked";
export const LAST_CHUNK = "0\r\n\r\n";

/** One end of a connection, for tests that must choose and see every byte. Text is latin1. */
export class Wire extends EventEmitter {
  /** What has arrived and was not read yet. */
  unread = "";
  /** The peer will send no more. */
  ended = false;
  /** The connection ended in an error, such as a reset. */
  broken = false;

  constructor(readonly socket: Socket) {
    super();
    const note = (event: string, change: (data: Buffer) => unknown) =>
      socket.on(event, (data) => {
        change(data);
        this.emit("change");
      });
    socket.setNoDelay(true);
    note("data", (data) => (this.unread += data.toString("latin1")));
    note("error", () => (this.broken = true));
    note("end", () => (this.ended = true));
    note("close", () => (this.ended = true));
  }

  send(text: string) {
    this.socket.write(text, "latin1");
  }

  async read(length: number) {
    await this.#until(() => this.unread.length >= length, `${length} bytes`);
    const text = this.unread.slice(0, length);
    this.unread = this.unread.slice(length);
    return text;
  }

  /** Reads up to `mark` and past it, and returns what came before it. */
  async readUntil(mark: string) {
    await this.#until(() => this.unread.includes(mark), JSON.stringify(mark));
    return (await this.read(this.unread.indexOf(mark) + mark.length)).slice(0, -mark.length);
  }

  /** Waits until the peer closes, and returns all that was not read. */
  async readToEnd() {
    await this.#until(() => this.ended, "the end");
    return this.read(this.unread.length);
  }

  async readHead(): Promise<RawHead> {
    const [line = "", ...lines] = (await this.readUntil("\r\n\r\n")).split("\r\n");
    const fields: RawHead["fields"] = Object.create(null);
    for (const field of lines) {
      const name = field.slice(0, field.indexOf(":")).toLowerCase();
      fields[name] = [...(fields[name] ?? []), field.slice(name.length + 1).replace(/^ +/, "")];
    }
    return { line, status: Number(/^HTTP\/1\.[01] (\d{3})/.exec(line)?.[1]), fields };
  }

  /** Reads the body that `start` announces. An answer that announces none lasts until the connection ends. */
  async readBody(start: RawHead): Promise<RawMessage> {
    const message: RawMessage = { ...start, body: "", trailers: [] };
    const length = start.fields["content-length"];
    if (start.fields["transfer-encoding"]) {
      for (let size = await this.#chunkSize(); size > 0; size = await this.#chunkSize()) {
        message.body += await this.read(size);
        if ((await this.read(2)) !== "\r\n") throw new Error("a chunk is longer than its size");
      }
      for (let line = await this.readUntil("\r\n"); line; line = await this.readUntil("\r\n")) {
        message.trailers.push(line);
      }
    } else if (length) message.body = await this.read(Number(length.join()));
    else if (start.status) message.body = await this.readToEnd();
    return message;
  }

  async readMessage() {
    return this.readBody(await this.readHead());
  }

  async #chunkSize() {
    const line = await this.readUntil("\r\n");
    if (!/^[0-9a-f]+$/i.test(line)) throw new Error(`${JSON.stringify(line)} is no chunk size`);
    return Number.parseInt(line, 16);
  }

  async #until(condition: () => boolean, what: string) {
    while (!condition()) {
      if (this.ended) {
        throw new Error(
          `the connection ended before ${what}, after ${JSON.stringify(this.unread.slice(0, 300))}`,
        );
      }
      await once(this, "change");
    }
  }
}

export async function connectRaw(port: number, options: { allowHalfOpen?: boolean } = {}) {
  const socket = connect({ port, host: "127.0.0.1", ...options });
  await once(socket, "connect");
  return new Wire(socket);
}

/** Sends one request as it is spelt, on a connection of its own, and gives the answer. */
export async function askRaw(port: number, start: string, ...fields: string[]) {
  const wire = await connectRaw(port);
  wire.send(requestHead(start, ...fields));
  return wire.readMessage().finally(() => wire.socket.destroy());
}

/** A server that does nothing by itself: the test plays its part. */
export async function startRawBackend() {
  const connections: Wire[] = [];
  const changes = new EventEmitter();
  const server = createServer((socket) => {
    connections.push(new Wire(socket).on("change", () => changes.emit("change")));
  });
  return {
    ...(await listen(server)),
    connections,
    /** Waits for a connection, new or old, that has something to read. */
    async next() {
      for (;;) {
        const wire = connections.find(({ unread, socket }) => unread !== "" && !socket.destroyed);
        if (wire) return wire;
        await once(changes, "change");
      }
    },
    /** Reads the next request whole, sends `answer`, and returns the request. */
    async answer(answer: string) {
      const wire = await this.next();
      const request = await wire.readMessage();
      wire.send(answer);
      return request;
    },
    async close() {
      for (const { socket } of connections) socket.destroy();
      await once(server.close(), "close");
    },
  };
}

export type RawBackend = Awaited<ReturnType<typeof startRawBackend>>;
