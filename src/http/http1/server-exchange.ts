import type { Socket } from "node:net";
import { type Body, discard, isStream, NO_BODY, paced } from "../body.js";
import type { Fields } from "../fields.js";
import type { Limits } from "../limits.js";
import { Cancellation, type Downstream, type IncomingRequest, type Response } from "../message.js";
import { ProtocolError } from "../protocol-error.js";
import { refusalOf } from "../semantics.js";
import { NEVER } from "../watchdog.js";
import type { Framing } from "./body-decoder.js";
import { BodyReceiver } from "./body-receiver.js";
import { BodySender } from "./body-sender.js";
import { releaseWrites } from "./outbox.js";
import type { RequestHead } from "./request-head.js";
import { planResponse, statusLine } from "./response-writer.js";
import { fieldLines, writeWhole } from "./serialize.js";

/** After an early answer, an upload up to this size is read and dropped to keep the connection. */
const SKIPPABLE_BODY = 256 * 1024;

/** What an exchange needs of its connection. */
export interface ExchangeHost {
  readonly socket: Socket;
  readonly limits: Limits;
  readonly downstream: Downstream;
  /** Its chunks are views of a buffer that the next read overwrites. */
  readonly borrowsChunks: boolean;
  readonly draining: boolean;
  /** The answer is written. */
  onAnswered(keepAlive: boolean): void;
  /** From now on the client's bytes belong to the tunnel. */
  onTunnel(): void;
}

/** One request on a client's connection, from its head to the last byte of its answer. */
export class ServerExchange implements IncomingRequest {
  method: string;
  target: string;
  host: string;
  headers: Fields;
  body: Body = NO_BODY;
  websocket: boolean;
  expectsContinue: boolean;
  readonly version: "1.0" | "1.1";
  readonly downstream: Downstream;
  readonly cancellation = new Cancellation();
  onFinish: ((bodyBytes: number) => void) | undefined;

  /** Present while the client has more to send. */
  receiver: BodyReceiver | undefined;
  sender: BodySender | undefined;
  state: "waiting" | "answering" | "finished" = "waiting";
  /** An answer that may never end by itself. */
  endless: "tunnel" | "events" | undefined;
  private readonly connection: ExchangeHost;
  private readonly head: RequestHead;
  private owesContinue: boolean;
  private endsWithConnection = false;

  constructor(connection: ExchangeHost, head: RequestHead) {
    this.connection = connection;
    this.head = head;
    this.method = head.method;
    this.target = head.target;
    this.host = head.host;
    this.headers = head.headers;
    this.websocket = head.websocket;
    this.expectsContinue = this.owesContinue = head.expectsContinue;
    this.version = head.version;
    this.downstream = connection.downstream;
    if (head.framing !== 0) this.body = this.openReceiver(head.framing, connection.limits.stallTime).stream;
  }

  /** Takes bytes of the request's body, and returns the offset of the first that is not one. */
  receive(chunk: Buffer, offset: number): number {
    const { receiver } = this;
    if (!receiver || offset === chunk.length) return offset;
    const end = receiver.receive(chunk, offset);
    if (receiver.complete) {
      this.receiver = undefined;
      this.owesContinue = false;
      receiver.end();
    }
    return end;
  }

  inform(status: number, headers: Fields): void {
    const { socket } = this.connection;
    if (this.state !== "waiting" || this.version === "1.0" || socket.writableNeedDrain) return;
    socket.write(`${statusLine(status)}${fieldLines(headers)}\r\n`, "latin1");
  }

  respond(response: Response): void {
    if (this.state !== "waiting") {
      discard(response.body);
      return;
    }
    this.state = "answering";
    const { socket, limits } = this.connection;
    const plan = planResponse(response, this.head.method, this.version, this.mayKeepAlive());
    if (plan.body === "none") discard(response.body);
    const body = plan.body === "none" ? NO_BODY : paced(response.body);
    if (!isStream(body)) {
      writeWhole(socket, plan.head, body);
      this.finish(body.length, plan.keepAlive);
      return;
    }

    if (response.headers.get("content-type")?.startsWith("text/event-stream")) this.endless = "events";
    const sender = new BodySender(socket, body, {
      chunked: plan.body === "chunked",
      stallMs: limits.stallTime,
      onEnd: () => this.finish(sender.bytesSent, plan.keepAlive),
      onAbort: () => this.cut(),
    });
    this.sender = sender;
    this.endsWithConnection = plan.body === "close" && !response.tunnel;
    if (response.tunnel) {
      this.endless = "tunnel";
      response.tunnel(this.openReceiver("close", NEVER).stream);
    }
    sender.start(plan.head);
    if (response.tunnel) this.connection.onTunnel();
  }

  /** The request's body turned out malformed or never came. */
  refuse(error: ProtocolError): void {
    const unanswered = this.state === "waiting";
    const { socket } = this.connection;
    this.abandon(error);
    if (!unanswered) {
      this.cut();
      return;
    }
    writeRefusal(socket, error);
    this.connection.onAnswered(false);
  }

  /** Where the end of the connection would pass for the end of the body, only a reset shows the break. */
  cut(): void {
    const { socket } = this.connection;
    if (socket.destroyed) return;
    // The answer to an earlier, pipelined request may still be held.
    releaseWrites(socket);
    if (this.endsWithConnection && this.downstream.scheme === "http") socket.resetAndDestroy();
    else socket.destroy();
  }

  /** The client is gone: everything that works for it stops. */
  abandon(error: Error): void {
    if (this.state === "finished") return;
    this.state = "finished";
    this.sender?.cancel();
    this.cancellation.cancel();
    this.receiver?.stream.abort(error);
    this.onFinish?.(this.sender?.bytesSent ?? 0);
  }

  checkDeadlines(now: number): void {
    if (this.sender && this.sender.deadline < now) this.cut();
    else if (this.receiver && this.receiver.deadline < now && !this.owesContinue) {
      this.refuse(new ProtocolError("the request's body did not arrive in time", 408));
    }
  }

  private openReceiver(framing: Framing, idleMs: number): BodyReceiver {
    const { socket, limits } = this.connection;
    this.receiver = new BodyReceiver(socket, {
      framing,
      limits,
      idleMs,
      borrowed: this.connection.borrowsChunks,
      onDemand: () => this.sendContinue(),
      onCancel: () => socket.resume(),
    });
    return this.receiver;
  }

  /** Only a body that somebody reads is asked for, so a refusal comes before the upload. */
  private sendContinue(): void {
    if (!this.owesContinue || this.state !== "waiting") return;
    this.owesContinue = false;
    this.connection.socket.write("HTTP/1.1 100 Continue\r\n\r\n", "latin1");
  }

  private mayKeepAlive(): boolean {
    if (!this.head.keepAlive || this.connection.draining) return false;
    if (!this.receiver) return true;
    // Without its 100 a client may or may not send the body, so nobody knows where the next request starts.
    return !this.owesContinue && (this.receiver.stream.length ?? Number.POSITIVE_INFINITY) <= SKIPPABLE_BODY;
  }

  private finish(bodyBytes: number, keepAlive: boolean): void {
    if (this.state === "finished") return;
    this.state = "finished";
    this.sender = undefined;
    this.receiver?.stream.abort(new Error("the request was answered before its body was complete"));
    this.onFinish?.(bodyBytes);
    this.connection.onAnswered(keepAlive);
  }
}

export function writeRefusal(socket: Socket, error: ProtocolError): void {
  const refusal = refusalOf(error);
  writeWhole(socket, planResponse(refusal, "GET", "1.1", false).head, refusal.body);
}
