// What is noted of a span while its request runs. A record holds neither the request nor its bodies.
import type { ClientInfo } from "../exchange.js";
import type { Origin } from "../upstream/origin.js";
import type { OtlpProtocol } from "./settings.js";

/** What all spans of one request share. */
export interface SampledRequest {
  readonly protocol: OtlpProtocol;
  readonly knownMethods: readonly string[];
  /** The header's value that names the server span. */
  readonly traceparent: string;
  /** The caller's, if it sent a valid one. */
  readonly parent: string | undefined;
  readonly state: string | undefined;
  /** As the client sent it. */
  readonly target: string;
  /** What makes `performance.now()` a time since 1970. */
  readonly clockOrigin: number;
}

interface CommonRecord {
  readonly request: SampledRequest;
  /** The request's own, which no text may show. */
  readonly token: string | undefined;
  readonly method: string;
  /** Undefined if no answer began. */
  readonly status: number | undefined;
  /** How the call to the backend failed. */
  readonly fault: string | undefined;
  /** Both are times of `performance.now()`. */
  readonly start: number;
  readonly end: number;
}

export interface ServerRecord extends CommonRecord {
  readonly kind: "server";
  readonly requestId: string;
  readonly client: ClientInfo;
  readonly peerAddress: string;
  readonly peerPort: number;
  readonly version: string;
  readonly userAgent: string | undefined;
  readonly route: string | undefined;
  readonly application: string | undefined;
  readonly failure: string | undefined;
  readonly refusal: string | undefined;
  readonly cache: string | undefined;
}

export interface ClientRecord extends CommonRecord {
  readonly kind: "client";
  readonly traceparent: string;
  readonly target: string;
  readonly origin: Origin;
  readonly address: string;
  readonly port: number;
  readonly isHttp2: boolean;
  readonly resends: number;
}

export type SpanRecord = ServerRecord | ClientRecord;
