import type { OutgoingHttpHeaders } from "node:http";
import type { ClientHttp2Stream, ClientSessionRequestOptions } from "node:http2";
import { type Body, type BodyStream, isStream, NO_BODY, paced } from "../body.js";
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
import { Unprocessed } from "./client-errors.js";
import { announcedLength, isWorthHolding, requestHeaders, settled } from "./client-messages.js";
import { fieldsOf } from "./fields.js";
import { CANCEL, onEndStream, reset, StreamReceiver, StreamSender } from "./streams.js";

/** The flag of RFC 9113, 6.2. Node sets `endAfterHeaders` only on a server's streams. */
const END_STREAM = 1;
const HOLD_MS = 20;

/** What a call needs of its connection. */
export interface StreamHost {
  open(headers: OutgoingHttpHeaders, options: ClientSessionRequestOptions): ClientHttp2Stream;
  /** Why a stream ended before its answer did. */
  explain(stream: ClientHttp2Stream, heard: boolean, reused: boolean): UpstreamError;
  answered(): void;
  /** A call was given up with no word from the server, so the connection may be dead. */
  doubt(withinMs: number): void;
  retire(): void;
  release(call: StreamCall): void;
}

/** One request to a server, from the wait for a connection to the last frame of the answer. */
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
  /** The answer, from its head until the observer has it. */
  #held: Response | undefined;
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
    const request = this.#request;
    const body = paced(request.body);
    const stream = this.#open(body);
    if (!stream) return;
    if (!isStream(body)) {
      if (body.length > 0) stream.end(body);
      this.#onSent();
    } else if (request.expectsContinue && isStream(request.body)) {
      this.#state = "holding-body";
      this.#deadline = after(CONTINUE_WAIT_MS);
    } else {
      this.#send(body);
    }
  }

  abort(): void {
    if (this.#state === "done") return;
    if (this.#stream && !this.#heard) this.#host.doubt(this.#timeouts.connect);
    this.#close();
    this.#receiver?.body.abort(new Error("the call was given up"));
    this.#observer.onDone(undefined);
  }

  fail(error: UpstreamError): void {
    if (this.#state === "done") return;
    this.#close();
    this.#receiver?.body.abort(error);
    if (!this.#receiver || this.#held) this.#observer.onError(error);
    this.#observer.onDone(error);
  }

  checkDeadlines(now: number): void {
    const sender = this.#sender;
    const receiver = this.#receiver;
    const { connect, response, idle } = this.#timeouts;
    // While bytes move in either direction, the server is alive.
    if ((sender || receiver) && (sender?.deadline ?? 0) < now && (receiver?.deadline ?? 0) < now) {
      this.#timeOut(`a body stood still for ${idle} ms`);
    } else if (this.#deadline > now) {
      return;
    } else if (this.#held) {
      this.#deliver();
    } else if (this.#state === "connecting") {
      this.fail(new UpstreamError("connect", `no HTTP/2 connection within ${connect} ms`));
    } else if (this.#state === "holding-body") {
      this.#send(this.#request.body as BodyStream);
    } else {
      this.#timeOut(`no answer within ${response} ms`);
    }
  }

  #open(body: Body): ClientHttp2Stream | undefined {
    let stream: ClientHttp2Stream;
    try {
      const options = { endStream: !isStream(body) && body.length === 0, waitForTrailers: isStream(body) };
      stream = this.#host.open(requestHeaders(this.#request), options);
    } catch (error) {
      process.nextTick(() => this.fail(new Unprocessed(`no stream could be opened: ${error}`)));
      return undefined;
    }
    this.#stream = stream;
    const onBroken = (): void => {
      if (this.#state !== "done") this.fail(this.#host.explain(stream, this.#heard, this.#reused));
    };
    stream.on("headers", (head, _flags, raw: string[] = []) => this.#onInterim(Number(head[":status"]), raw));
    stream.on("response", (head, flags, raw: string[] = []) =>
      this.#onHead(Number(head[":status"]), raw, (flags & END_STREAM) !== 0),
    );
    stream.on("error", onBroken).on("end", onBroken).on("close", onBroken);
    // From the start, since the whole answer may have been parsed by the time of its `response` event.
    onEndStream(stream, () => this.#receiver?.end());
    return stream;
  }

  #send(body: BodyStream): void {
    this.#state = "sending";
    this.#deadline = NEVER;
    this.#sender = new StreamSender(this.#stream as ClientHttp2Stream, body, {
      stallMs: this.#timeouts.idle,
      onEnd: () => this.#onSent(),
      onAbort: () => process.nextTick(() => this.abort()),
    });
    this.#sender.start();
  }

  #onSent(): void {
    if (this.#state === "done") return;
    this.#state = "sent";
    this.#sender = undefined;
    if (!this.#receiver) this.#deadline = after(this.#timeouts.response);
    else if (this.#receiver.deadline !== NEVER) this.#receiver.resume();
  }

  #onInterim(status: number, raw: string[]): void {
    if (this.#state === "done") return;
    this.#heard = true;
    if (++this.#interimAnswers > MAX_INTERIM_ANSWERS) {
      this.fail(new UpstreamError("protocol", "there are too many interim answers"));
    } else if (status > 101) {
      this.#observer.onInterim(status, fieldsOf(raw));
    } else if (this.#state === "holding-body") {
      this.#send(this.#request.body as BodyStream);
    }
  }

  #onHead(status: number, raw: string[], headOnly: boolean): void {
    if (this.#state === "done") return;
    this.#heard = true;
    this.#host.answered();
    const stream = this.#stream as ClientHttp2Stream;
    const headers = fieldsOf(raw);
    const length = answerHasBody(this.#request.method, status) ? announcedLength(headers) : 0;
    this.#receiver = new StreamReceiver(stream, {
      length,
      idleMs: this.#timeouts.idle,
      onCancel: () => this.abort(),
      onEnd: () => this.#close(),
      afterEnd: () => {
        this.#deliver();
        this.#observer.onDone(undefined);
      },
    });
    this.#held = { status, headers, body: NO_BODY };
    if (this.#state === "holding-body" && !headOnly && status < 300) {
      // A server that begins a good answer without a 100 may still be waiting for the body.
      this.#send(this.#request.body as BodyStream);
    }
    if (headOnly || isWorthHolding(length)) this.#deadline = after(HOLD_MS);
    else this.#deliver();
  }

  #deliver(): void {
    const response = this.#held;
    if (!response) return;
    this.#held = undefined;
    this.#deadline = NEVER;
    response.body = settled(this.#receiver as StreamReceiver);
    this.#observer.onResponse(response);
  }

  /** Without a word on this stream, the next call is better off on another connection. */
  #timeOut(message: string): void {
    if (this.#heard) this.#host.doubt(this.#timeouts.connect);
    else this.#host.retire();
    this.fail(new UpstreamError("timeout", message));
  }

  #close(): void {
    const stream = this.#stream;
    const whole = this.#state === "sent" && this.#receiver?.complete;
    this.#state = "done";
    this.#sender?.detach();
    this.#receiver?.detach();
    // A stream that has ended both ways closes by itself, unless the server leaves our last bytes unread.
    if (stream && whole) setImmediate(reset, stream, CANCEL);
    else if (stream) reset(stream, CANCEL);
    this.#host.release(this);
  }
}
