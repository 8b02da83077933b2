// OTLP's messages for traces, in both encodings. The field numbers are those of opentelemetry-proto.
import { Buffer } from "node:buffer";
import { ProtobufWriter, readField } from "./protobuf.js";
import type { OtlpProtocol } from "./settings.js";

/** Numbers are whole and not negative. A member that is undefined is left out. */
export type SpanAttributes = Readonly<Record<string, string | number | undefined>>;

export interface FinishedSpan {
  /** The IDs are in hexadecimal. */
  readonly traceId: string;
  readonly spanId: string;
  readonly parentId: string | undefined;
  readonly state: string | undefined;
  readonly flags: number;
  readonly name: string;
  readonly kind: "server" | "client";
  /** Both are in milliseconds since 1970. */
  readonly start: number;
  readonly end: number;
  readonly attributes: SpanAttributes;
  readonly isError: boolean;
}

const SCOPE = "servicegateway";
const KINDS = { server: 2, client: 3 };
const STATUS_ERROR = 2;
const KNOWS_IF_PARENT_IS_REMOTE = 0x100;
const PARENT_IS_REMOTE = 0x200;

const nanoseconds = (ms: number): bigint => BigInt(Math.round(ms * 1000)) * 1000n;

const spanFlags = ({ flags, kind, parentId }: FinishedSpan): number =>
  flags | KNOWS_IF_PARENT_IS_REMOTE | (kind === "server" && parentId ? PARENT_IS_REMOTE : 0);

function jsonAttributes(attributes: SpanAttributes): object[] {
  const list: object[] = [];
  for (const key in attributes) {
    const value = attributes[key];
    if (value === undefined) continue;
    list.push({ key, value: typeof value === "string" ? { stringValue: value } : { intValue: `${value}` } });
  }
  return list;
}

const jsonSpan = (span: FinishedSpan): string =>
  JSON.stringify({
    traceId: span.traceId,
    spanId: span.spanId,
    traceState: span.state,
    parentSpanId: span.parentId,
    name: span.name,
    kind: KINDS[span.kind],
    startTimeUnixNano: `${nanoseconds(span.start)}`,
    endTimeUnixNano: `${nanoseconds(span.end)}`,
    attributes: jsonAttributes(span.attributes),
    status: { code: span.isError ? STATUS_ERROR : 0 },
    flags: spanFlags(span),
  });

function writeAttributes(writer: ProtobufWriter, field: number, attributes: SpanAttributes): void {
  for (const key in attributes) {
    const value = attributes[key];
    if (value === undefined) continue;
    const pair = writer.begin(field);
    writer.text(1, key);
    const anyValue = writer.begin(2);
    if (typeof value === "string") writer.text(1, value);
    else writer.integer(3, value);
    writer.end(anyValue);
    writer.end(pair);
  }
}

const spanWriter = new ProtobufWriter(4096);

function protobufSpan(span: FinishedSpan): Buffer {
  const writer = spanWriter;
  writer.text(1, span.traceId, "hex");
  writer.text(2, span.spanId, "hex");
  if (span.state) writer.text(3, span.state);
  if (span.parentId) writer.text(4, span.parentId, "hex");
  writer.text(5, span.name);
  writer.integer(6, KINDS[span.kind]);
  writer.fixed64(7, nanoseconds(span.start));
  writer.fixed64(8, nanoseconds(span.end));
  writeAttributes(writer, 9, span.attributes);
  const status = writer.begin(15);
  if (span.isError) writer.integer(3, STATUS_ERROR);
  writer.end(status);
  writer.fixed32(16, spanFlags(span));
  return writer.take();
}

/** One line of text: JSON, or a protobuf message in base64. Workers encode, so that the primary need only join. */
export const encodeSpan = (span: FinishedSpan, protocol: OtlpProtocol): string =>
  protocol === "http/json" ? jsonSpan(span) : protobufSpan(span).toString("base64");

/** A reload may change the protocol while spans are on their way. */
export const protocolOf = (encodedSpan: string): OtlpProtocol =>
  encodedSpan.startsWith("{") ? "http/json" : "http/protobuf";

/** An `ExportTraceServiceRequest`, of spans that were encoded for that protocol. */
export function encodeRequest(
  spans: readonly string[],
  resource: SpanAttributes,
  protocol: OtlpProtocol,
): Buffer {
  if (protocol === "http/json") {
    const described = JSON.stringify({ attributes: jsonAttributes(resource) });
    const scoped = `{"scope":{"name":"${SCOPE}"},"spans":[${spans.join(",")}]}`;
    return Buffer.from(`{"resourceSpans":[{"resource":${described},"scopeSpans":[${scoped}]}]}`);
  }
  // Base64 is longer than its bytes, which leaves room for the framing.
  const writer = new ProtobufWriter(spans.reduce((sum, span) => sum + span.length, 1024));
  const resourceSpans = writer.begin(1);
  const described = writer.begin(1);
  writeAttributes(writer, 1, resource);
  writer.end(described);
  const scopeSpans = writer.begin(2);
  const scope = writer.begin(1);
  writer.text(1, SCOPE);
  writer.end(scope);
  for (const span of spans) writer.text(2, span, "base64");
  writer.end(scopeSpans);
  writer.end(resourceSpans);
  return writer.take();
}

/** How many spans an `ExportTraceServiceResponse` says were rejected. One that cannot be read rejects none. */
export function rejectedSpans(response: Buffer, protocol: OtlpProtocol): number {
  const count = protocol === "http/json" ? rejectedInJson(response) : rejectedInProtobuf(response);
  return Number.isSafeInteger(count) && count > 0 ? count : 0;
}

function rejectedInJson(response: Buffer): number {
  try {
    return Number(JSON.parse(response.toString()).partialSuccess?.rejectedSpans);
  } catch {
    return 0;
  }
}

function rejectedInProtobuf(response: Buffer): number {
  const partialSuccess = readField(response, 1);
  const count = Buffer.isBuffer(partialSuccess) ? readField(partialSuccess, 1) : 0;
  return typeof count === "number" ? count : 0;
}
