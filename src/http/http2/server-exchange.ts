import type { OutgoingHttpHeaders, ServerHttp2Stream } from "node:http2";
import { type Body, discard, isStream, NO_BODY, paced } from "../body.js";
import { Fields } from "../fields.js";
import type { Limits } from "../limits.js";
import { Cancellation, type Downstream, type IncomingRequest, type Response } from "../message.js";
import { ProtocolError } from "../protocol-error.js";
import { answerHasBody, refusalOf, unsentLength } from "../semantics.js";
import { after, NEVER } from "../watchdog.js";
import { headersOf } from "./fields.js";
import type { RequestHead } from "./server-head.js";
import { INTERNAL_ERROR, NO_ERROR, reset, StreamReceiver, StreamSender } from "./streams.js";

/** After an early answer, how long the upload is dropped before it is stopped. Some clients take that stop badly. */
const LINGER_MS = 1000;
/** Header blocks are not subject to flow control, so a client that reads nothing must not be owed many. */
const MAX_INTERIM = 16;

/** One stream of a client's connection, from its head to the last byte of its answer. */
export class ServerExchange implements IncomingRequest {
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
  readonly #limits: Limits;
  /** As the client sent it, whatever becomes of `method`. */
  readonly #askedMethod: string;
  #state: "waiting" | "answering" | "finished" = "waiting";
  #receiver: StreamReceiver | undefined;
  #sender: StreamSender | undefined;
  #owesContinue = false;
  #interim = 0;
  /** Once it is finished: when the stream has to be gone. */
  #deadline = NEVER;

  constructor(stream: ServerHttp2Stream, method: string, downstream: Downstream, limits: Limits) {
    this.#stream = stream;
    this.#askedMethod = method;
    this.downstream = downstream;
    this.#limits = limits;
    // After a reset with NO_ERROR, `close` would wait for the body to be read.
    stream.on("aborted", () => this.#abandon(new Error("the client left")));
    stream.on("close", () => this.#abandon(new Error("the client left")));
  }

  open(head: RequestHead): void {
    this.method = head.method;
    this.target = head.target;
    this.host = head.host;
    this.headers = head.headers;
    if (this.#stream.endAfterHeaders) return;
    this.expectsContinue = this.#owesContinue = head.expectsContinue;
    this.#receiver = new StreamReceiver(this.#stream, {
      length: head.length,
      idleMs: this.#limits.stallTime,
      onDemand: () => this.#sendContinue(),
      onCancel: () => this.#stream.resume(),
    });
    this.body = this.#receiver.body;
  }

  inform(status: number, headers: Fields): void {
    if (!this.#mayAnswer || ++this.#interim > MAX_INTERIM) return;
    this.#stream.additionalHeaders(Object.assign(headersOf(headers), { ":status": status }));
  }

  respond(response: Response): void {
    const { status } = response;
    const stream = this.#stream;
    if (!this.#mayAnswer || status < 200 || status > 599) {
      discard(response.body);
      if (this.#mayAnswer) this.refuse(new ProtocolError(`HTTP/2 cannot carry the status ${status}`, 502));
      return;
    }
    this.#state = "answering";
    // Node sends no body with a 205 either.
    const hasBody = answerHasBody(this.#askedMethod, status) && status !== 205;
    if (!hasBody) discard(response.body);
    const body = hasBody ? paced(response.body) : NO_BODY;
    const headers = headOf(response, hasBody);
    if (!isStream(body)) {
      stream.respond(headers, { endStream: body.length === 0 });
      if (body.length > 0) stream.end(body);
      this.#finish(body.length);
      return;
    }

    this.isEventStream = response.headers.get("content-type")?.startsWith("text/event-stream") === true;
    const sender = new StreamSender(stream, body, {
      stallMs: this.#limits.stallTime,
      onEnd: () => this.#finish(sender.bytesSent),
      onAbort: () => this.#cut(),
    });
    this.#sender = sender;
    stream.respond(headers, { waitForTrailers: true });
    sender.start();
  }

  /** Stops the work for this request, and tells the client why if it is not too late for that. */
  refuse(error: ProtocolError): void {
    if (!this.#mayAnswer) {
      if (this.#state === "answering") this.#cut();
      return;
    }
    this.#abandon(error);
    const refusal = refusalOf(error);
    this.#stream.respond(headOf(refusal, true));
    if (this.#askedMethod !== "HEAD") this.#stream.end(refusal.body);
  }

  checkDeadlines(now: number): void {
    const stream = this.#stream;
    if (this.#state === "waiting") {
      // Later on, silence is no fault: in a gRPC stream, one side may do all the talking.
      if ((this.#receiver?.deadline ?? NEVER) < now)
        this.refuse(new ProtocolError("the request's body did not arrive in time", 408));
    } else if (this.#state === "answering") {
      if ((this.#sender?.deadline ?? NEVER) < now) this.#cut();
    } else if (stream.state.localClose === 1) {
      this.#deadline = Math.min(this.#deadline, now + LINGER_MS);
      // RFC 9113, 8.1.
      if (this.#deadline < now) reset(stream, NO_ERROR);
    } else if (this.#deadline < now) this.#cut();
  }

  get #mayAnswer(): boolean {
    return this.#state === "waiting" && !this.#stream.closed && !this.#stream.destroyed;
  }

  /** Only a body that somebody reads is asked for, so a refusal comes before the upload. */
  #sendContinue(): void {
    if (!this.#owesContinue) return;
    this.#owesContinue = false;
    this.inform(100, new Fields());
  }

  #cut(): void {
    this.#abandon(new Error("the answer broke off"));
    reset(this.#stream, INTERNAL_ERROR);
  }

  #abandon(error: Error): void {
    if (this.#state === "finished") return;
    this.#state = "finished";
    this.#sender?.cancel();
    this.cancellation.cancel();
    this.#letGo(this.#sender?.bytesSent ?? 0, error);
  }

  #finish(bodyBytes: number): void {
    if (this.#state === "finished") return;
    this.#state = "finished";
    this.#letGo(bodyBytes);
  }

  #letGo(bodyBytes: number, error?: Error): void {
    this.#deadline = after(this.#limits.stallTime);
    if (this.#receiver?.complete === false)
      this.#receiver.body.abort(error ?? new Error("the request was answered before its body was complete"));
    this.#stream.resume();
    this.onFinish?.(bodyBytes);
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
