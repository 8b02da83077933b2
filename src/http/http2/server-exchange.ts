import type { OutgoingHttpHeaders, ServerHttp2Stream } from "node:http2";
import { type Body, type BodyStream, discard, isStream, NO_BODY } from "../body.js";
import { Fields } from "../fields.js";
import type { Limits } from "../limits.js";
import { Cancellation, type Downstream, type IncomingRequest, type Response } from "../message.js";
import { ProtocolError } from "../protocol-error.js";
import { answerHasBody, refusalOf, unsentLength } from "../semantics.js";
import { NEVER } from "../watchdog.js";
import type { ConnectionBuffers } from "./connection-buffers.js";
import { headersOf } from "./fields.js";
import type { Http2RequestHead } from "./server-head.js";
import { StreamReceiver } from "./stream-receiver.js";
import { StreamSender } from "./stream-sender.js";
import { ENHANCE_YOUR_CALM, INTERNAL_ERROR, NO_ERROR, reset } from "./streams.js";

/** After an early answer, how long the upload is dropped before it is stopped. Some clients take that stop badly. */
const LINGER_MS = 1000;
/** Header blocks are not subject to flow control, so a client that reads nothing must not be owed many. */
const MAX_INTERIM = 16;

/** A head or a body up to this size is not worth refusing for the memory that it holds. */
const SMALL_PART = 8 * 1024;

/** What an exchange needs of its connection. */
export interface Http2ExchangeHost {
  readonly downstream: Downstream;
  readonly limits: Limits;
  readonly buffers: ConnectionBuffers;
  onManyFrames(): void;
  onError(error: unknown): void;
}

/** One stream of a client's connection, from its head to the last byte of its answer. */
export class Http2ServerExchange implements IncomingRequest {
  method = "";
  target = "";
  host = "";
  headers = new Fields();
  body: Body = NO_BODY;
  websocket = false;
  expectsContinue = false;
  readonly version = "2.0";
  readonly downstream: Downstream;
  readonly cancellation = new Cancellation();
  onFinish: ((bodyBytes: number) => void) | undefined;

  isEventStream = false;
  readonly #stream: ServerHttp2Stream;
  readonly #host: Http2ExchangeHost;
  /** As the client sent it, whatever becomes of `method`. */
  readonly #askedMethod: string;
  #state: "waiting" | "answering" | "finished" | "reset" = "waiting";
  #receiver: StreamReceiver | undefined;
  /** The request's body, for as long as its bytes are passed on. */
  #upload: BodyStream | undefined;
  #sender: StreamSender | undefined;
  /** The size of an answer that was handed to the session in one piece. */
  #unsent = 0;
  /** The size of a large head, which a client can send in a few bytes by referring to its HPACK table. */
  #largeHead = 0;
  #succeeded = false;
  #owesContinue = false;
  #interim = 0;
  #finishedAt = NEVER;
  #lingerUntil = NEVER;

  constructor(stream: ServerHttp2Stream, method: string, host: Http2ExchangeHost) {
    this.#stream = stream;
    this.#askedMethod = method;
    this.#host = host;
    this.downstream = host.downstream;
  }

  open(head: Http2RequestHead): void {
    this.method = head.method;
    this.target = head.target;
    this.host = head.host;
    this.headers = head.headers;
    if (head.size > SMALL_PART) {
      this.#largeHead = head.size;
      this.#host.buffers.addUnread(head.size);
    }
    if (this.#stream.endAfterHeaders) return;
    this.expectsContinue = this.#owesContinue = head.expectsContinue;
    const receiver = new StreamReceiver(this.#stream, {
      buffers: this.#host.buffers,
      idleMs: this.#host.limits.stallTime,
      onDemand: () => this.#sendContinue(),
      onCancel: () => this.#dropUpload(),
      onManyFrames: () => this.#host.onManyFrames(),
      onThrow: (error) => this.fail(error),
    });
    this.#receiver = receiver;
    this.body = this.#upload = receiver.open(head.length);
  }

  inform(status: number, headers: Fields): void {
    if (!this.#mayAnswer || ++this.#interim > MAX_INTERIM) return;
    this.#stream.additionalHeaders(Object.assign(headersOf(headers), { ":status": status }));
  }

  respond(response: Response): void {
    const { status } = response;
    try {
      if (this.#mayAnswer && status >= 200 && status <= 599) {
        this.#answer(response);
        return;
      }
      if (this.#mayAnswer) this.#refuse(new ProtocolError(`HTTP/2 cannot carry the status ${status}`, 502));
    } catch (error) {
      this.fail(error);
    }
    discard(response.body);
  }

  /** Ends this stream, and no other, because of a bad request or because code has thrown. */
  fail(error: unknown): void {
    if (error instanceof ProtocolError) {
      this.#refuse(error);
    } else {
      this.#host.onError(error);
      this.#refuse(new ProtocolError("the request could not be handled", 500));
    }
  }

  /** The client has reset the stream, or the stream is over for any other reason. */
  onClose(): void {
    this.#releaseAnswer();
    this.#releaseHead();
    if (this.#state === "finished" && this.#receiver?.ended) {
      // The end of the upload may not have been passed on yet.
      if (!this.#receiver.complete) setImmediate(() => this.#dropUpload());
      else this.#dropUpload();
    } else if (this.#state !== "finished" || this.#upload) {
      this.#abandon(new Error("the client left"));
    }
  }

  /** Ends the stream if it holds memory. */
  shed(): void {
    if (this.#unsent > 0 || this.#sender?.held) this.#cut(ENHANCE_YOUR_CALM);
    else if (this.#largeHead + (this.#receiver?.held ?? 0) > SMALL_PART)
      this.#refuse(new ProtocolError("too many requests are waiting", 503));
  }

  checkDeadlines(now: number): void {
    const silent = (this.#receiver?.deadline ?? NEVER) < now;
    if (this.#stream.closed) {
      // After a reset with NO_ERROR, Node waits for writes that will never end.
      this.#cut(NO_ERROR);
    } else if (this.#state === "waiting") {
      // During the answer, silence is no fault: in a gRPC stream, one side may do all the talking.
      if (silent) this.#refuse(new ProtocolError("the request's body did not arrive in time", 408));
    } else if (this.#state === "answering") {
      if (this.#isStalled(this.#sender?.blockedSince ?? NEVER, now)) this.#cut();
    } else if (this.#state === "reset") {
      return;
    } else if (this.#stream.state.localClose !== 1) {
      if (this.#isStalled(this.#finishedAt, now)) this.#cut();
    } else if (this.#upload) {
      this.#releaseAnswer();
      const unread = (this.#receiver?.pausedSince ?? NEVER) + this.#host.limits.stallTime < now;
      if (silent || unread) this.#cut(NO_ERROR);
    } else {
      this.#lingerUntil = Math.min(this.#lingerUntil, now + LINGER_MS);
      // RFC 9113, 8.1.
      if (this.#lingerUntil < now) this.#cut(NO_ERROR);
    }
  }

  get #mayAnswer(): boolean {
    return this.#state === "waiting" && !this.#stream.closed && !this.#stream.destroyed;
  }

  /** Streams share their connection, so one that waits has not stalled while the client is reading others. */
  #isStalled(blockedSince: number, now: number): boolean {
    return Math.max(blockedSince, this.#host.buffers.sentAt) + this.#host.limits.stallTime < now;
  }

  #answer(response: Response): void {
    const { status } = response;
    const stream = this.#stream;
    const { buffers } = this.#host;
    // Node sends no body with a 205 either.
    const hasBody = answerHasBody(this.#askedMethod, status) && status !== 205;
    const body = hasBody ? response.body : NO_BODY;
    const inOnePiece = !isStream(body) && body.length <= buffers.sliceSize;
    stream.respond(
      headOf(response, hasBody),
      inOnePiece ? { endStream: body.length === 0 } : { waitForTrailers: true },
    );
    this.#state = "answering";
    this.#succeeded = status < 300;
    if (!hasBody) discard(response.body);
    if (inOnePiece) {
      if (body.length > 0) {
        this.#unsent = body.length;
        buffers.addUnsent(body.length);
        stream.end(body);
      }
      this.#finish(body.length);
      return;
    }

    this.isEventStream = response.headers.get("content-type")?.startsWith("text/event-stream") === true;
    const sender = new StreamSender(stream, body, {
      buffers,
      onEnd: () => this.#finish(sender.bytesSent),
      onAbort: () => this.#cut(),
      onThrow: (error) => this.fail(error),
    });
    this.#sender = sender;
    sender.start();
  }

  /** Stops the work for this request, and tells the client why if it is not too late for that. */
  #refuse(error: ProtocolError): void {
    const mayAnswer = this.#mayAnswer;
    if (this.#state === "answering") this.#cut();
    else this.#abandon(error);
    if (!mayAnswer) return;
    const refusal = refusalOf(error);
    this.#stream.respond(headOf(refusal, true));
    if (this.#askedMethod !== "HEAD") this.#stream.end(refusal.body);
  }

  /** Only a body that somebody reads is asked for, so a refusal comes before the upload. */
  #sendContinue(): void {
    if (!this.#owesContinue) return;
    this.#owesContinue = false;
    this.inform(100, new Fields());
  }

  #cut(code = INTERNAL_ERROR): void {
    if (this.#state === "reset") return;
    this.#abandon(new Error("the answer broke off"));
    this.#state = "reset";
    this.#releaseAnswer();
    reset(this.#stream, code);
  }

  /** Each step runs the code of stages, and must take place even if the one before has thrown. */
  #abandon(error: Error): void {
    const underWay = this.#state === "waiting" || this.#state === "answering";
    if (underWay) {
      this.#state = "finished";
      this.#finishedAt = performance.now();
      this.#contain(() => this.#sender?.cancel());
      this.#contain(() => this.cancellation.cancel());
    }
    this.#releaseHead();
    this.#dropUpload(error);
    if (underWay) this.#contain(() => this.onFinish?.(this.#sender?.bytesSent ?? 0));
  }

  #finish(bodyBytes: number): void {
    if (this.#state !== "answering") return;
    this.#state = "finished";
    this.#finishedAt = performance.now();
    this.#sender?.detach();
    // A backend may accept a request, as with a 202, and read its body afterwards.
    if (!(this.#succeeded && this.#upload?.used)) this.#dropUpload();
    this.onFinish?.(bodyBytes);
  }

  /** Whatever still comes of the request's body is read and thrown away. */
  #dropUpload(error?: Error): void {
    const upload = this.#upload;
    this.#upload = undefined;
    // Without a body there is nothing to read. Reading would only have Node destroy the stream before its last write
    // is confirmed, for which it makes an error with a stack trace.
    if (this.#stream.endAfterHeaders) return;
    this.#receiver?.detach();
    this.#stream.resume();
    if (!upload || this.#receiver?.complete) return;
    this.#contain(() =>
      upload.abort(error ?? new Error("the request was answered before its body was complete")),
    );
  }

  #releaseAnswer(): void {
    if (this.#unsent > 0) this.#host.buffers.addUnsent(-this.#unsent);
    this.#unsent = 0;
  }

  #releaseHead(): void {
    if (this.#largeHead > 0) this.#host.buffers.addUnread(-this.#largeHead);
    this.#largeHead = 0;
  }

  #contain(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#host.onError(error);
    }
  }
}

function headOf(response: Response, hasBody: boolean): OutgoingHttpHeaders {
  const headers = headersOf(response.headers);
  headers[":status"] = response.status;
  if (response.status === 205) return headers;
  const length = hasBody ? response.body.length : unsentLength(response);
  // In gRPC's answer without messages these fields are the trailers, and a length would show up among them.
  if (length !== undefined && !(length === 0 && "grpc-status" in headers)) headers["content-length"] = length;
  return headers;
}
