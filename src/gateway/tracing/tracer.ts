import type { IncomingRequest } from "../../http/message.js";
import type { ClientInfo } from "../exchange.js";
import { ServerSpan } from "./server-span.js";
import type { TracingSettings } from "./settings.js";
import type { SpanBuffer } from "./span-buffer.js";
import {
  isTraceparent,
  isTracestate,
  newTraceLine,
  nextSpanLine,
  randomnessOf,
  randomnessOfNew,
  saysSampled,
  traceIdOf,
} from "./trace-context.js";

const TIME_ORIGIN = performance.timeOrigin;

/** The trace that a request belongs to. */
export class RequestTrace {
  readonly #traceparent: string;
  /** Only for a sampled request. */
  readonly span: ServerSpan | undefined;

  constructor(traceparent: string, span: ServerSpan | undefined) {
    this.#traceparent = traceparent;
    this.span = span;
  }

  get id(): string {
    return traceIdOf(this.#traceparent);
  }
}

/** What makes `performance.now()` a time since 1970. The precise origin serves until the system's clock is set. */
function clockOrigin(): number {
  const coarse = Date.now() - performance.now();
  return Math.abs(coarse - TIME_ORIGIN) < 2 ? TIME_ORIGIN : coarse;
}

/** Puts each request into a trace, and decides whether it is sampled. */
export class Tracer {
  readonly #settings: TracingSettings;
  readonly #buffer: SpanBuffer;

  constructor(settings: TracingSettings, buffer: SpanBuffer) {
    this.#settings = settings;
    this.#buffer = buffer;
  }

  /** Gives the request a `traceparent` of ours. Call it before any stage has changed the request. */
  begin(request: IncomingRequest, requestId: string, client: ClientInfo): RequestTrace {
    const { headers } = request;
    const given = headers.get("traceparent");
    const parent = given !== undefined && isTraceparent(given) ? given : undefined;
    const state = headers.get("tracestate");
    const keepsState = state !== undefined && parent !== undefined && isTracestate(state);
    if (state !== undefined && !keepsState) headers.delete("tracestate");

    let line = newTraceLine();
    const isSampled = parent ? this.#samplesChild(parent, client) : this.#samples(randomnessOfNew(line));
    if (parent || isSampled) line = nextSpanLine(parent ?? line.value, isSampled);
    if (given === undefined) headers.lines.push(line);
    else headers.put(line);

    const { exporter, knownMethods } = this.#settings;
    if (!isSampled || !exporter) return new RequestTrace(line.value, undefined);
    const sampled = {
      protocol: exporter.protocol,
      knownMethods,
      traceparent: line.value,
      parent,
      state: keepsState ? state : undefined,
      target: request.target,
      clockOrigin: clockOrigin(),
    };
    return new RequestTrace(line.value, new ServerSpan(this.#buffer, sampled, request, requestId, client));
  }

  #samplesChild(parent: string, { viaTrustedProxy }: ClientInfo): boolean {
    // A stranger chooses the trace's ID as well as the flag, so neither may decide.
    if (!viaTrustedProxy) return this.#samples(Math.random());
    return this.#settings.followsParent ? saysSampled(parent) : this.#samples(randomnessOf(parent));
  }

  #samples(randomness: number): boolean {
    return randomness >= 1 - this.#settings.ratio;
  }
}
