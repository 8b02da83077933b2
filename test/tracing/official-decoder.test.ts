import { createRequire } from "node:module";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeRequest, encodeSpan, type FinishedSpan } from "../../src/gateway/tracing/otlp.js";
import { startBackend } from "../support/backend.js";
import { CLIENT, type ExportRequest, SERVER, spansIn, startCollector } from "../support/collector.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { statusOf } from "../support/library.js";
import { metric } from "../support/metrics.js";

/** An earlier release of the official transformer. The current one writes requests, but no longer reads them. */
const { ExportTraceServiceRequest, ExportTraceServiceResponse } = createRequire(import.meta.url)(
  "otlp-decoder/build/src/generated/root.js",
).opentelemetry.proto.collector.trace.v1;

const decode = (body: Buffer): ExportRequest =>
  ExportTraceServiceRequest.toObject(ExportTraceServiceRequest.decode(body), {
    longs: String,
    bytes: String,
  });

const base64 = (hex: string) => Buffer.from(hex, "hex").toString("base64");

test("the official decoder reads our protobuf, and we read its partial success", async () => {
  const partial = ExportTraceServiceResponse.encode({
    partialSuccess: { rejectedSpans: 1, errorMessage: "no" },
  });
  const collector = await startCollector((response) => response.end(partial.finish()));
  const backend = await startBackend((_request, response) => response.writeHead(404).end());
  const gateway = await startGateway({
    applications: { shop: pathApplication("/shop", backend.url) },
    tracing: { endpoint: collector.url, service_name: "zoë" },
  });
  const [trace, caller] = ["4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"];
  const path = `/shop/${"long".repeat(100)}`;
  await statusOf(gateway.url + path, {
    headers: { traceparent: `00-${trace}-${caller}-01`, tracestate: "a=1" },
  });
  const spans = () =>
    collector.requests.flatMap(({ body }) => spansIn(decode(body))).sort((a, b) => a.kind - b.kind);
  await expect.poll(spans).toHaveLength(2);

  const [server, client] = spans();
  expect(server).toMatchObject({
    traceId: base64(trace),
    parentSpanId: base64(caller),
    traceState: "a=1",
    flags: 0x301,
    name: "GET /shop",
    kind: SERVER,
    resource: { "service.name": "zoë" },
    attributes: { "url.path": path, "server.port": gateway.port, "http.response.status_code": 404 },
  });
  expect(client).toMatchObject({ kind: CLIENT, parentSpanId: server?.spanId, status: { code: 2 } });
  expect(new Date(Number(server?.startTimeUnixNano) / 1e6).getTime()).toBeCloseTo(Date.now(), -6);
  expect(Number(server?.endTimeUnixNano)).toBeGreaterThan(Number(server?.startTimeUnixNano));
  const rejected = () => metric(gateway, 'tracing_spans_dropped_total{reason="rejected"}');
  await expect.poll(rejected).toBe(collector.requests.length);
});

const spanWith = (name: string, attributes: FinishedSpan["attributes"]): FinishedSpan => ({
  traceId: "4bf92f3577b34da6a3ce929d0e0e4736",
  spanId: "00f067aa0ba902b7",
  parentId: undefined,
  state: undefined,
  flags: 1,
  name,
  kind: "server",
  start: 1,
  end: 2,
  attributes,
  isError: false,
});

function expectRoundTrip(spans: FinishedSpan[], resource: FinishedSpan["attributes"]) {
  const encoded = spans.map((span) => encodeSpan(span, "http/protobuf"));
  const request = encodeRequest(encoded, resource, "http/protobuf");
  const read = spansIn(decode(request)).map((it) => [
    it.name,
    it.attributes,
    it.resource,
    it.endTimeUnixNano,
  ]);
  expect(read).toEqual(spans.map(({ name, attributes }) => [name, attributes, resource, "2000000"]));
  return request.length;
}

test("the official decoder reads any text and number, at the lengths where the framing changes", () => {
  const length = fc
    .tuple(fc.constantFrom(0, 40, 100, 4070, 16_350), fc.nat(40))
    .map(([near, more]) => near + more);
  const text = fc
    .tuple(length, fc.string({ unit: "binary", maxLength: 8 }))
    .map(([count, end]) => "x".repeat(count) + end);
  const key = fc.string({ unit: "binary" }).map((name) => `a.${name}`);
  const values = fc.oneof(text, fc.maxSafeNat(), fc.nat(300));
  const attributes = fc.dictionary(key, values, { minKeys: 1, maxKeys: 4, noNullPrototype: true });
  const spans = fc.array(fc.tuple(text, attributes), { minLength: 1, maxLength: 4 });
  const property = fc.property(spans, attributes, (list, resource) => {
    expectRoundTrip(
      list.map(([name, own]) => spanWith(`GET ${name}`, own)),
      resource,
    );
  });
  fc.assert(property, { seed: 4318, numRuns: 200 });
});

test("the official decoder reads a batch of over 2 MiB", () => {
  const spans = Array.from({ length: 512 }, (_, at) => spanWith("GET", { path: "é€😀".repeat(300 + at) }));
  expect(expectRoundTrip(spans, { "service.name": "zoë" })).toBeGreaterThan(2 * 1024 * 1024);
});
