import type { IncomingRequest, Respond } from "../../http/message.js";
import type { Answer, ClientInfo, Exchange } from "../exchange.js";
import { TracedCall } from "./client-span.js";
import type { SampledRequest, ServerRecord } from "./records.js";
import type { SpanBuffer } from "./span-buffer.js";

/** The span of a sampled request, from its head to the end of its answer. */
export class ServerSpan {
  readonly buffer: SpanBuffer;
  readonly sampled: SampledRequest;
  /** The request to the backend, with its retries and its moves to another part of a split. */
  readonly backendCall = new TracedCall(this);
  /** Set by the dispatcher: the configured path or pattern that matched. */
  route: string | undefined;
  /** Set by the dispatcher, once the request has an application. */
  exchange: Exchange | undefined;
  /** Set if the backend's answer failed after its head. */
  brokenBy: string | undefined;
  endedAt: number | undefined;
  readonly #request: IncomingRequest;
  #outcome: Pick<ServerRecord, "status" | "failure" | "refusal" | "cache"> | undefined;

  constructor(
    buffer: SpanBuffer,
    sampled: SampledRequest,
    request: IncomingRequest,
    requestId: string,
    client: ClientInfo,
  ) {
    this.buffer = buffer;
    this.sampled = sampled;
    this.#request = request;
    const start = performance.now();
    const { method, downstream, version } = request;
    const userAgent = request.headers.get("user-agent");
    request.onFinish = () => {
      this.endedAt = performance.now();
      buffer.add({
        kind: "server",
        request: sampled,
        token: this.exchange?.identity?.token,
        method,
        status: this.#outcome?.status,
        fault: this.brokenBy,
        start,
        end: this.endedAt,
        requestId,
        client,
        peerAddress: downstream.address,
        peerPort: downstream.port,
        version,
        userAgent,
        route: this.route,
        application: this.exchange?.route.entry.name,
        failure: this.#outcome?.failure,
        refusal: this.#outcome?.refusal,
        cache: this.#outcome?.cache,
      });
    };
  }

  /** To be used in place of `respond`. */
  watch(respond: Respond): Respond {
    return (answer: Answer) => {
      if (!this.#request.cancellation.cancelled) {
        const { status, failure, refusal, headers } = answer;
        const isCached = this.exchange?.route.entry.application.caching?.enabled;
        this.#outcome = { status, failure, refusal, cache: isCached ? headers.get("x-cache") : undefined };
      }
      respond(answer);
    };
  }

  /** For a call that the gateway makes by itself. Its attempts are counted apart from those at the backend. */
  ownCall(): TracedCall {
    return new TracedCall(this);
  }
}
