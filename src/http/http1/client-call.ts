import type { Socket } from "node:net";
import { type BodyStream, isStream, NO_BODY } from "../body.js";
import {
  type Call,
  type CallObserver,
  CONTINUE_WAIT_MS,
  MAX_INTERIM_ANSWERS,
  type Timeouts,
  UpstreamError,
} from "../client.js";
import { LIMITS } from "../limits.js";
import type { Request, Response } from "../message.js";
import { ProtocolError } from "../protocol-error.js";
import { announcesBody, isSuccess } from "../semantics.js";
import { after, NEVER } from "../watchdog.js";
import { BodyReceiver } from "./body-receiver.js";
import { BodySender } from "./body-sender.js";
import type { HeadReader } from "./head-reader.js";
import type { Outbox } from "./outbox.js";
import { parseResponseHead, type ResponseHead } from "./response-head.js";
import { fieldLines, framingLine, isUnsized } from "./serialize.js";
import { copyOf } from "./shared-reads.js";

/** What a call needs of its connection. */
export interface CallHost {
  readonly socket: Socket;
  readonly outbox: Outbox;
  readonly headReader: HeadReader;
  readonly reused: boolean;
  /** The call is over. With the answer's head, the connection is clean and may serve another. */
  release(head: ResponseHead | undefined): void;
}

/** One request on a connection to a server, from its first byte to the last of the answer. */
export class ClientCall implements Call {
  readonly #connection: CallHost;
  readonly #request: Request;
  readonly #timeouts: Timeouts;
  readonly #observer: CallObserver;
  #state: "connecting" | "holding-body" | "sending" | "sent" | "done" = "connecting";
  #deadline = NEVER;
  #sender: BodySender | undefined;
  #receiver: BodyReceiver | undefined;
  /** Set once the observer has the answer. */
  #head: ResponseHead | undefined;
  #interimAnswers = 0;
  #heard = false;
  /** Set when a 2xx has ended before the request, whose body is still being sent. */
  #answeredEarly = false;
  /** Whether the server has sent bytes that belong to no answer. */
  #excess = false;
  #reportedDone = false;

  constructor(connection: CallHost, request: Request, timeouts: Timeouts, observer: CallObserver) {
    this.#connection = connection;
    this.#request = request;
    this.#timeouts = timeouts;
    this.#observer = observer;
    if (!connection.reused) this.#deadline = after(timeouts.connect);
  }

  /** The bytes of the answer that nobody has taken yet. */
  get held(): number {
    return this.#connection.headReader.held + (this.#receiver?.held ?? 0);
  }

  /** The connection stands. */
  start(): void {
    const request = this.#request;
    const { socket, outbox } = this.#connection;
    const head = requestHead(request);
    if (!isStream(request.body)) {
      outbox.send(head, request.body);
      this.#onSent();
    } else if (request.expectsContinue) {
      socket.write(head, "latin1");
      this.#state = "holding-body";
      this.#deadline = after(CONTINUE_WAIT_MS);
    } else {
      this.#sendBody(head);
    }
  }

  abort(): void {
    if (this.#state === "done") return;
    this.#close(undefined);
    this.#contain(() => this.#receiver?.stream.abort(new Error("the call was given up")));
    this.#reportDone(undefined);
  }

  /** `chunk` is only lent. */
  onData(chunk: Buffer): void {
    // Bytes that came before the request was sent are no answer to it.
    if (this.#state === "connecting" || this.#connection.outbox.holdsMessage) {
      this.onClosed();
      return;
    }
    this.#heard = true;
    try {
      if (this.#answeredEarly) this.#excess = true;
      else if (this.#receiver) this.#readBody(this.#receiver, chunk);
      else this.#readHead(chunk);
    } catch (error) {
      if (!(error instanceof ProtocolError)) this.#onException(error);
      else this.#fail(new UpstreamError("protocol", `the answer is not valid HTTP: ${error.message}`));
    }
  }

  onDrain(): void {
    this.#sender?.drained();
  }

  /** The server has closed the connection, or with `cause` it broke. */
  onClosed(cause?: Error): void {
    const receiver = this.#receiver;
    if (this.#state === "connecting" && this.#connection.reused) {
      this.#fail(new UpstreamError("unprocessed", "a kept-alive connection had ended", cause));
    } else if (this.#state === "connecting") {
      this.#fail(new UpstreamError("connect", cause?.message ?? "closed while connecting", cause));
    } else if (receiver?.endsWithConnection && !cause) {
      this.#close(undefined);
      this.#contain(() => receiver.end());
      this.#reportDone(undefined);
    } else {
      const fault = this.#connection.reused && !this.#heard ? "stale" : "closed";
      const when = this.#heard ? "within its answer" : "without an answer";
      this.#fail(
        new UpstreamError(fault, `the connection ended ${when}${cause ? `: ${cause.message}` : ""}`, cause),
      );
    }
  }

  checkDeadlines(now: number): void {
    const sender = this.#sender;
    const receiver = this.#receiver;
    // While bytes move in either direction, the server is alive.
    if (
      (sender || receiver) &&
      (!sender || sender.deadline < now) &&
      (!receiver || receiver.deadline < now)
    ) {
      this.#fail(new UpstreamError("timeout", `a body stood still for ${this.#timeouts.idle} ms`));
    } else if (this.#deadline > now) {
      return;
    } else if (this.#state === "connecting") {
      this.#fail(new UpstreamError("connect", `no connection within ${this.#timeouts.connect} ms`));
    } else if (this.#state === "holding-body") {
      this.#sendBody("");
    } else {
      this.#fail(new UpstreamError("timeout", `no answer within ${this.#timeouts.response} ms`));
    }
  }

  #sendBody(head: string): void {
    const body = this.#request.body as BodyStream;
    this.#send(head, body, isUnsized(body), () => this.#onSent());
  }

  #send(head: string, body: BodyStream, chunked: boolean, onEnd: () => void): void {
    const { socket } = this.#connection;
    this.#state = "sending";
    this.#deadline = NEVER;
    const sender = new BodySender(socket, body, {
      chunked,
      stallMs: this.#timeouts.idle,
      onEnd,
      onAbort: () => process.nextTick(() => this.abort()),
      onException: (error) => this.#onException(error),
    });
    this.#sender = sender;
    try {
      sender.start(head);
    } catch (error) {
      // This may run within `Client.send`, before which observers hear nothing.
      process.nextTick(() => this.#onException(error));
    }
  }

  #onSent(): void {
    if (this.#state === "done") return;
    this.#state = "sent";
    this.#sender = undefined;
    if (this.#answeredEarly) this.#closeWhenFlushed();
    else if (!this.#head) this.#deadline = after(this.#timeouts.response);
    else if (this.#receiver?.deadline !== NEVER) this.#receiver?.resume();
  }

  #readHead(chunk: Buffer): void {
    const { headReader } = this.#connection;
    for (let offset = 0; offset < chunk.length && this.#state !== "done"; ) {
      const text = headReader.read(chunk, offset);
      if (text === undefined) return;
      offset = headReader.offset;
      const head = parseResponseHead(text, this.#request, LIMITS.fieldCount);
      if (head.status >= 200 || head.status === 101) {
        this.#answer(head, chunk, offset);
        return;
      }
      if (++this.#interimAnswers > MAX_INTERIM_ANSWERS) throw new ProtocolError("too many interim answers");
      if (head.status !== 100) this.#observer.onInterim(head.status, head.headers);
      else if (this.#state === "holding-body") this.#sendBody("");
    }
  }

  #answer(head: ResponseHead, chunk: Buffer, offset: number): void {
    const { status, reason, headers, framing } = head;
    const response: Response = { status, reason, headers, body: NO_BODY };
    let complete = true;
    if (typeof framing === "number" && offset + framing <= chunk.length) {
      // The common case, an answer that came in one piece, needs no stream.
      if (framing > 0) response.body = copyOf(chunk, offset, offset + framing);
      offset += framing;
    } else {
      const receiver = this.#openReceiver(head);
      offset = receiver.receive(chunk, offset);
      complete = receiver.complete;
      if (complete) receiver.end();
      response.body = receiver.stream.settle();
      if (status === 101) response.tunnel = (incoming) => this.#tunnel(incoming);
    }

    this.#head = head;
    this.#deadline = NEVER;
    // A server that begins a good answer without a 100 may still be waiting for the body.
    if (this.#state === "holding-body" && status < 300) this.#sendBody("");
    if (complete) this.#onAnswerEnd(head, offset < chunk.length);
    this.#observer.onResponse(response);
    if (this.#closed) this.#reportDone(undefined);
  }

  /** A server that says 2xx may read the body afterwards, so the call goes on until all of it has been sent. */
  #onAnswerEnd(head: ResponseHead, excess: boolean): void {
    this.#excess = excess;
    const unsent = this.#state !== "sent" || this.#connection.socket.writableLength > 0;
    if (!unsent || !isSuccess(head.status)) {
      this.#close(head);
      return;
    }
    this.#answeredEarly = true;
    this.#receiver = undefined;
    if (this.#state === "sent") this.#closeWhenFlushed();
  }

  #closeWhenFlushed(): void {
    this.#deadline = after(this.#timeouts.idle);
    this.#connection.socket.write(NO_BODY, () => {
      if (this.#state === "done") return;
      this.#close(this.#head);
      this.#reportDone(undefined);
    });
  }

  #openReceiver({ framing, status }: ResponseHead): BodyReceiver {
    this.#receiver = new BodyReceiver(this.#connection.socket, {
      framing,
      limits: LIMITS,
      idleMs: status === 101 ? NEVER : this.#timeouts.idle,
      borrowed: true,
      lenient: true,
      onCancel: () => this.abort(),
    });
    return this.#receiver;
  }

  #readBody(receiver: BodyReceiver, chunk: Buffer): void {
    const end = receiver.receive(chunk, 0);
    if (!receiver.complete || this.#closed) return;
    this.#onAnswerEnd(this.#head as ResponseHead, end < chunk.length);
    receiver.end();
    if (this.#closed) this.#reportDone(undefined);
  }

  #tunnel(incoming: BodyStream): void {
    const { socket } = this.#connection;
    if (this.#state === "done") {
      incoming.cancel();
      return;
    }
    socket.setKeepAlive(true, 60_000);
    this.#send("", incoming, false, () => socket.end());
  }

  #fail(error: UpstreamError): void {
    if (this.#state === "done") return;
    this.#close(undefined);
    this.#contain(() => (this.#head ? this.#receiver?.stream.abort(error) : this.#observer.onError(error)));
    // The end of a tunnel or of an upload that has its answer, however rude, says nothing about the server's health.
    this.#reportDone(this.#head?.status === 101 || this.#answeredEarly ? undefined : error);
  }

  get #closed(): boolean {
    return this.#state === "done";
  }

  #reportDone(error: UpstreamError | undefined): void {
    if (this.#reportedDone) return;
    this.#reportedDone = true;
    try {
      this.#observer.onDone(error);
    } catch (thrown) {
      this.#onException(thrown);
    }
  }

  #contain(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#onException(error);
    }
  }

  /** A call runs in its socket's callbacks, where an exception that got out would end the process. */
  #onException(error: unknown): void {
    if (this.#observer.onException) this.#observer.onException(error);
    else process.emitWarning(error instanceof Error ? error : String(error));
    this.abort();
    this.#reportDone(undefined);
  }

  /** `head` is given when the answer is complete. */
  #close(head: ResponseHead | undefined): void {
    if (this.#state === "done") return;
    const clean = this.#state === "sent" && head?.keepAlive && !this.#excess && !this.#request.websocket;
    this.#state = "done";
    this.#sender?.detach();
    this.#connection.release(clean ? head : undefined);
  }
}

function requestHead(request: Request): string {
  const { method, target, host, headers, body, websocket, expectsContinue } = request;
  let head = `${method} ${target} HTTP/1.1\r\nHost: ${host}\r\n${fieldLines(headers, isUnsized(body))}`;
  if (announcesBody(request)) head += framingLine(body);
  if (expectsContinue && isStream(body)) head += "Expect: 100-continue\r\n";
  if (websocket) head += "Connection: Upgrade\r\nUpgrade: websocket\r\n";
  return `${head}\r\n`;
}
