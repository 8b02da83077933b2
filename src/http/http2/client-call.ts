import type { OutgoingHttpHeaders } from "node:http";
import type { ClientHttp2Stream, ClientSessionRequestOptions, IncomingHttpHeaders } from "node:http2";
import { type BodyStream, discard, isStream } from "../body.js";
import {
  type Call,
  type CallObserver,
  CONTINUE_WAIT_MS,
  MAX_INTERIM_ANSWERS,
  type Timeouts,
  UpstreamError,
} from "../client.js";
import type { Request, Response } from "../message.js";
import { answerHasBody } from "../semantics.js";
import { after, NEVER } from "../watchdog.js";
import { CalledOff, Unprocessed } from "./client-errors.js";
import { announcedLength, isWorthHolding, requestHeaders, settled } from "./client-messages.js";
import type { ConnectionBuffers } from "./connection-buffers.js";
import { fieldsOf } from "./fields.js";
import { StreamReceiver } from "./stream-receiver.js";
import { StreamSender } from "./stream-sender.js";
import { CANCEL, guarded, reset } from "./streams.js";

/** The flag of RFC 9113, 6.2. Node sets `endAfterHeaders` only on a server's streams. */
const END_STREAM = 1;
const HOLD_MS = 20;

/** What a call needs of its connection. */
export interface StreamHost {
  readonly buffers: ConnectionBuffers;
  open(headers: OutgoingHttpHeaders, options: ClientSessionRequestOptions): ClientHttp2Stream;
  /** Why a stream ended before its answer did. */
  explain(stream: ClientHttp2Stream, heard: boolean, reused: boolean): UpstreamError;
  answered(): void;
  /** A call was given up with no word from the server, so the connection may be dead. */
  doubt(withinMs: number): void;
  retire(): void;
  release(call: StreamCall, wasReset: boolean): void;
}

/** One request to a server, from the wait for a connection to the last frame in either direction. */
export class StreamCall implements Call {
  readonly #request: Request;
  readonly #timeouts: Timeouts;
  readonly #observer: CallObserver;
  #host!: StreamHost;
  #reused = false;
  #state: "connecting" | "holding-body" | "sending" | "sent" | "done" = "connecting";
  #deadline: number;
  #stream: ClientHttp2Stream | undefined;
  #sender: StreamSender | undefined;
  #receiver: StreamReceiver | undefined;
  /** Set once the head of the answer has come. */
  #answer: (Response & { body: BodyStream }) | undefined;
  /** What the observer has been told so far. */
  #told: "nothing" | "outcome" | "done" = "nothing";
  #heard = false;
  #interimAnswers = 0;

  constructor(request: Request, timeouts: Timeouts, observer: CallObserver) {
    this.#request = request;
    this.#timeouts = timeouts;
    this.#observer = observer;
    this.#deadline = after(timeouts.connect);
  }

  assign(host: StreamHost, reused: boolean): void {
    this.#host = host;
    this.#reused = reused;
  }

  /** The connection stands. */
  start(): void {
    if (this.#state === "done") return;
    const { body, expectsContinue } = this.#request;
    const inOnePiece = !isStream(body) && body.length <= this.#host.buffers.sliceSize;
    const stream = this.#open({ endStream: inOnePiece && body.length === 0, waitForTrailers: !inOnePiece });
    if (!stream) return;
    if (inOnePiece) {
      if (body.length > 0) stream.end(body);
      this.#onSent();
    } else if (expectsContinue && isStream(body)) {
      this.#state = "holding-body";
      this.#deadline = after(CONTINUE_WAIT_MS);
    } else {
      this.#send();
    }
  }

  abort(): void {
    if (this.#state === "done") return;
    if (this.#stream && !this.#heard) this.#host.doubt(this.#timeouts.connect);
    this.#end(undefined);
  }

  fail(error: UpstreamError): void {
    // Once the answer is whole, it is up to the server how much of the upload it reads (RFC 9113, 8.1).
    if (this.#state !== "done") this.#end(this.#receiver?.complete ? undefined : error);
  }

  checkDeadlines(now: number): void {
    try {
      if (this.#lastMovement + this.#timeouts.idle < now) this.#onIdle();
      else if (this.#deadline <= now) this.#onDeadline();
    } catch (error) {
      this.#onThrow(error);
    }
  }

  /** When a body last moved in either direction. NEVER where `timeouts.idle` does not apply. */
  get #lastMovement(): number {
    const receiver = this.#receiver;
    const sent = this.#sender?.movedAt;
    if (!this.#answer || !receiver || receiver.complete) return sent ?? NEVER;
    // While the consumer of the answer has asked for a pause, the silence is ours, and this is NEVER.
    return Math.max(receiver.deadline - this.#timeouts.idle, sent ?? 0);
  }

  #onIdle(): void {
    const message = `a body stood still for ${this.#timeouts.idle} ms`;
    // A server cannot be blamed for waiting for the rest of a request.
    if (!this.#answer && this.#sender?.blockedSince === NEVER) this.fail(new CalledOff("timeout", message));
    else this.#timeOut(message);
  }

  #onDeadline(): void {
    const { connect, response } = this.#timeouts;
    if (this.#receiver?.complete) this.#end(undefined);
    else if (this.#answer) this.#deliver();
    else if (this.#state === "holding-body") this.#send();
    else if (this.#state !== "connecting") this.#timeOut(`no answer within ${response} ms`);
    else this.fail(new UpstreamError("connect", `no HTTP/2 connection within ${connect} ms`));
  }

  #open(options: ClientSessionRequestOptions): ClientHttp2Stream | undefined {
    let stream: ClientHttp2Stream;
    try {
      stream = this.#host.open(requestHeaders(this.#request), options);
    } catch (error) {
      process.nextTick(() => this.fail(new Unprocessed(`no stream could be opened: ${error}`)));
      return undefined;
    }
    this.#stream = stream;
    const onThrow = (error: unknown): void => this.#onThrow(error);
    // From the start, since the whole answer may have been parsed by the time of its `response` event.
    const receiver = new StreamReceiver(stream, {
      buffers: this.#host.buffers,
      idleMs: this.#timeouts.idle,
      onCancel: () => this.abort(),
      onEnd: () => this.#onAnswerEnd(),
      afterEnd: () => {
        this.#deliver();
        if (this.#state === "done") this.#end(undefined);
        else if (this.#state === "sent") this.#awaitClose();
      },
      onThrow,
    });
    this.#receiver = receiver;
    const onInterim = (head: IncomingHttpHeaders, _flags: number, raw: string[] = []): void =>
      this.#onInterim(Number(head[":status"]), raw);
    const onHead = (head: IncomingHttpHeaders, flags: number, raw: string[] = []): void =>
      this.#onHead(receiver, Number(head[":status"]), raw, (flags & END_STREAM) !== 0);
    const onBroken = (): void => {
      if (this.#state !== "done") this.fail(this.#host.explain(stream, this.#heard, this.#reused));
    };
    stream.on("headers", guarded(onInterim, onThrow)).on("response", guarded(onHead, onThrow));
    stream.on("error", onBroken).on("close", onBroken);
    // After a reset with NO_ERROR, `close` would wait for a write that never ends.
    stream.on("end", () => (!receiver.ended || stream.closed) && onBroken());
    return stream;
  }

  #send(): void {
    this.#state = "sending";
    if (!this.#answer) this.#deadline = NEVER;
    const sender = new StreamSender(this.#stream as ClientHttp2Stream, this.#request.body, {
      buffers: this.#host.buffers,
      onEnd: () => this.#onSent(),
      onAbort: () => process.nextTick(() => this.abort()),
      onThrow: (error) => this.#onThrow(error),
    });
    this.#sender = sender;
    try {
      sender.start();
    } catch (error) {
      process.nextTick(() => this.#onThrow(error));
    }
  }

  #onSent(): void {
    if (this.#state === "done") return;
    this.#state = "sent";
    this.#sender?.detach();
    this.#sender = undefined;
    const receiver = this.#receiver as StreamReceiver;
    if (!this.#answer) this.#deadline = after(this.#timeouts.response);
    else if (receiver.complete) this.#awaitClose();
    else if (receiver.deadline !== NEVER) receiver.resume();
  }

  #onInterim(status: number, raw: string[]): void {
    if (this.#state === "done") return;
    this.#heard = true;
    if (++this.#interimAnswers > MAX_INTERIM_ANSWERS) {
      this.fail(new UpstreamError("protocol", "there are too many interim answers"));
    } else if (status > 101) {
      this.#observer.onInterim(status, fieldsOf(raw));
    } else if (this.#state === "holding-body") {
      this.#send();
    }
  }

  #onHead(receiver: StreamReceiver, status: number, raw: string[], headOnly: boolean): void {
    if (this.#state === "done") return;
    this.#heard = true;
    this.#host.answered();
    const headers = fieldsOf(raw);
    const length = answerHasBody(this.#request.method, status) ? announcedLength(headers) : 0;
    this.#answer = { status, headers, body: receiver.open(length) };
    // A server that gives a good answer without a 100 may still be waiting for the body.
    if (this.#state === "holding-body" && status < 300) this.#send();
    if (headOnly || isWorthHolding(length)) this.#deadline = after(HOLD_MS);
    else this.#deliver();
  }

  /** A server may accept a request, as with a 202, and read its body afterwards. Any other answer ends the upload. */
  #onAnswerEnd(): void {
    const stream = this.#stream as ClientHttp2Stream;
    const uploading = this.#request.body.length !== 0 && !stream.closed && stream.state.localClose !== 1;
    if (!uploading || (this.#answer as Response).status >= 300) this.#close();
  }

  /** The answer is whole and the session has all of the request. The stream closes when the last of that has left. */
  #awaitClose(): void {
    this.#deadline = after(this.#timeouts.idle);
  }

  #deliver(): void {
    if (!this.#answer || this.#told !== "nothing") return;
    const { status, headers, body } = this.#answer;
    this.#told = "outcome";
    this.#deadline = NEVER;
    this.#observer.onResponse({ status, headers, body: settled(body, this.#receiver as StreamReceiver) });
  }

  /** Without a word on this stream, the next call is better off on another connection. */
  #timeOut(message: string): void {
    if (this.#heard) this.#host.doubt(this.#timeouts.connect);
    else this.#host.retire();
    this.fail(new UpstreamError("timeout", message));
  }

  #onThrow(error: unknown): void {
    this.#report(error);
    this.#end(undefined);
  }

  #report(error: unknown): void {
    if (this.#observer.onException) this.#observer.onException(error);
    else process.emitWarning(error instanceof Error ? error : String(error));
  }

  /** Each step runs the code of stages, and must take place even if the one before has thrown. */
  #end(error: UpstreamError | undefined): void {
    const told = this.#told;
    if (told === "done") return;
    this.#told = "done";
    const uploadCutShort = this.#state === "sending" && this.#receiver?.complete;
    this.#close();
    if (this.#answer && !this.#receiver?.complete)
      this.#contain(() => this.#answer?.body.abort(error ?? new Error("the call was given up")));
    if (error && told === "nothing") this.#contain(() => this.#observer.onError(error));
    if (uploadCutShort) this.#contain(() => discard(this.#request.body));
    this.#contain(() => this.#observer.onDone(error));
  }

  #close(): void {
    if (this.#state === "done") return;
    const stream = this.#stream;
    const whole = this.#state === "sent" && this.#receiver?.complete;
    this.#state = "done";
    this.#sender?.detach();
    this.#receiver?.detach();
    // This sends nothing if the stream has ended both ways.
    if (stream) reset(stream, CANCEL);
    this.#host.release(this, stream?.closed === false && !whole);
  }

  #contain(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#report(error);
    }
  }
}
