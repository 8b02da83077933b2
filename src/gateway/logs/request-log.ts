import type { IncomingRequest, Respond } from "../../http/message.js";
import { CLIENT_LEFT, type ClientInfo, type Exchange } from "../exchange.js";
import { SPAN_SINK } from "../tracing/settings.js";
import type { RequestTrace } from "../tracing/tracer.js";
import { type Audit, eventLine } from "./events.js";
import { apacheLine, auditMessage, type Entry, jsonLine } from "./formats.js";
import { LogOutbox, type SendLogs } from "./outbox.js";
import { redact } from "./redact.js";
import { type Logger, sinkName } from "./sink-name.js";

const UNSAFE_METHODS = new Set(["POST", "PUT", "PATCH", "DELETE"]);

/** A request that will be logged. */
export interface LoggedRequest {
  /** To be used in place of the transport's. */
  readonly respond: Respond;
  /** Set by the dispatcher, once the request has an application. */
  exchange: Exchange | undefined;
}

/** Turns requests into lines. Each goes to the loggers that are in force when it ends. */
export class RequestLog {
  readonly #outbox: LogOutbox;
  #access: { sink: string; format(entry: Entry): string }[] = [];
  #audit: { sink: string; unsafeOnly: boolean }[] = [];

  constructor(send: SendLogs) {
    this.#outbox = new LogOutbox(send);
  }

  configure(loggers: readonly Logger[] = []): void {
    this.#access = [];
    this.#audit = [];
    for (const logger of loggers) {
      const sink = sinkName(logger);
      if (logger.type === "amqp") this.#audit.push({ sink, unsafeOnly: logger.unsafe_only });
      else this.#access.push({ sink, format: logger.type === "json" ? jsonLine : apacheLine });
    }
  }

  readonly audit: Audit = (request, event) => this.addJson(() => eventLine(request, event));

  /** Writes to every `json` log. Without one, the line is never made. */
  addJson(line: () => string): void {
    for (const { sink, format } of this.#access) if (format === jsonLine) this.#outbox.add(sink, line());
  }

  /** Encoded spans share the way of log lines to the primary. */
  readonly addSpan = (span: string): void => this.#outbox.add(SPAN_SINK, span);

  /** Undefined without loggers. Call it before any stage has changed the request. */
  watch(
    request: IncomingRequest,
    id: string,
    client: ClientInfo,
    respond: Respond,
    trace?: RequestTrace,
  ): LoggedRequest | undefined {
    if (this.#access.length + this.#audit.length === 0) return undefined;
    const { method, target, version, headers, downstream, cancellation } = request;
    const referer = headers.get("referer");
    const userAgent = headers.get("user-agent");
    const time = Date.now();
    const start = performance.now();
    let status = CLIENT_LEFT;
    let audited = false;

    const entryOf = (bytes: number): Entry => {
      const { exchange } = watched;
      const token = exchange?.identity?.token;
      return {
        id,
        traceId: trace?.id,
        time,
        client,
        port: client.address === downstream.address ? downstream.port : 0,
        method,
        target: redact(target, token),
        version,
        referer: referer && redact(referer, token),
        userAgent: userAgent && redact(userAgent, token),
        application: exchange?.route.entry.name,
        claims: exchange?.identity?.claims,
        stepUser: exchange?.stepUser,
        status,
        bytes,
        durationMs: performance.now() - start,
        upstreamMs: exchange?.upstreamMs,
      };
    };
    // As soon as the answer begins, since a stream or a WebSocket may last for days.
    const audit = (): void => {
      if (audited || !watched.exchange?.identity) return;
      audited = true;
      for (const { sink, unsafeOnly } of this.#audit) {
        if (!unsafeOnly || UNSAFE_METHODS.has(method)) this.#outbox.add(sink, auditMessage(entryOf(0)));
      }
    };
    const watched: LoggedRequest = {
      exchange: undefined,
      respond(response) {
        if (!cancellation.cancelled) status = response.status;
        audit();
        respond(response);
      },
    };
    const earlier = request.onFinish;
    request.onFinish = (bodyBytes) => {
      earlier?.(bodyBytes);
      audit();
      if (this.#access.length === 0) return;
      const entry = entryOf(bodyBytes);
      for (const { sink, format } of this.#access) this.#outbox.add(sink, format(entry));
    };
    return watched;
  }

  flush(): Promise<void> {
    return this.#outbox.flush();
  }
}
