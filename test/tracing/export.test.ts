import { expect, test } from "vitest";
import { PROMPT_JSON, startCollector } from "../support/collector.js";
import { startGateway } from "../support/gateway.js";
import { startInProcess, statusOf } from "../support/library.js";
import { getOnce } from "../support/load.js";
import { metric } from "../support/metrics.js";
import { freePort } from "../support/ports.js";

const applications = { hello: { routing: { path: "/" }, respond: { body: "hello" } } };
const dropped = (gateway: { monitorUrl: string }, reason: string) =>
  metric(gateway, `tracing_spans_dropped_total{reason="${reason}"}`);

async function ask({ url }: { url: string }, times = 1) {
  for (let sent = 0; sent < times; sent++) expect((await getOnce(url)).status).toBe(200);
}

test("with the collector down, requests go on, drops are counted, and all workers cause one warning", async () => {
  const endpoint = `http://user:hunter2@127.0.0.1:${await freePort()}`;
  const env = { ...PROMPT_JSON, OTEL_EXPORTER_OTLP_TIMEOUT: "1000" };
  const gateway = await startGateway({ applications, tracing: { endpoint } }, { env, workers: 2 });
  await ask(gateway, 10);
  await expect.poll(() => dropped(gateway, "export_failed")).toBe(10);
  expect(gateway.output().match(/cannot export spans/g)).toHaveLength(1);
  expect(gateway.output()).not.toContain("hunter2");

  const collector = await startCollector();
  await gateway.reload({ applications, tracing: { endpoint: collector.url } });
  await ask(gateway, 10);
  await expect.poll(() => metric(gateway, "tracing_spans_exported_total")).toBe(10);
});

test("a collector that never answers fills a bounded queue, and does not hang the shutdown", async () => {
  const collector = await startCollector(() => {});
  const env = {
    ...PROMPT_JSON,
    OTEL_BSP_MAX_QUEUE_SIZE: "5",
    OTEL_EXPORTER_OTLP_TIMEOUT: "0",
    OTEL_BSP_EXPORT_TIMEOUT: "0",
  };
  const gateway = await startGateway({ applications, tracing: { endpoint: collector.url } }, { env });
  await ask(gateway);
  await expect.poll(() => collector.requests).toHaveLength(1);
  await ask(gateway, 20);
  await expect.poll(() => dropped(gateway, "queue_full")).toBe(15);
  expect(await gateway.stop()).toBe(0);
});

test("retries only what OTLP allows, and counts what the collector rejects", async () => {
  const answers: [number, string?][] = [
    [503],
    [429],
    [200],
    [500],
    [200, '{"partialSuccess":{"rejectedSpans":"1"}}'],
  ];
  const collector = await startCollector((response) => {
    const [status = 200, body] = answers.shift() ?? [];
    response.writeHead(status).end(body);
  });
  const gateway = await startGateway(
    { applications, tracing: { endpoint: collector.url } },
    { env: PROMPT_JSON },
  );
  await ask(gateway);
  await gateway.waitForOutput(/spans reach \S+ again/);
  expect(collector.spans).toHaveLength(1);
  for (const count of [1, 2]) {
    await ask(gateway);
    await expect.poll(() => dropped(gateway, "rejected")).toBe(count);
  }
  expect(collector.requests).toHaveLength(5);
});

test("gives a batch up when Retry-After is past its time limit", async () => {
  const collector = await startCollector((response) =>
    response.writeHead(429, { "Retry-After": "50" }).end(),
  );
  const gateway = await startGateway(
    { applications, tracing: { endpoint: collector.url } },
    { env: PROMPT_JSON },
  );
  await ask(gateway);
  await expect.poll(() => dropped(gateway, "export_failed")).toBe(1);
  expect(collector.requests).toHaveLength(1);
});

test("the variables fill an empty section, and a shutdown sends the spans of all workers", async () => {
  const collector = await startCollector();
  const env = {
    ...PROMPT_JSON,
    OTEL_BSP_SCHEDULE_DELAY: "600000",
    OTEL_EXPORTER_OTLP_ENDPOINT: `${collector.url}/base/`,
    OTEL_EXPORTER_OTLP_HEADERS: "Authorization=Basic%20YQ==",
    OTEL_EXPORTER_OTLP_COMPRESSION: "gzip",
    OTEL_SERVICE_NAME: "edge",
    OTEL_TRACES_SAMPLER: "xray",
  };
  const gateway = await startGateway({ applications }, { env, workers: 2 });
  await ask(gateway, 2);
  await gateway.reload({ applications, tracing: {} });
  await ask(gateway, 6);
  await gateway.stop();
  expect(gateway.output()).toContain("OTEL_TRACES_SAMPLER is ignored");
  expect(collector.requests).toMatchObject([
    { url: "/base/v1/traces", headers: { authorization: "Basic YQ==", "content-encoding": "gzip" } },
  ]);
  expect(collector.spans.map(({ resource }) => resource["service.name"])).toEqual(Array(6).fill("edge"));
});

test.for([1, 2])(
  "with %i workers, spans that wait outlast reloads, even one that ends tracing",
  async (workers) => {
    const [first, second] = await Promise.all([startCollector(), startCollector()]);
    const env = { ...PROMPT_JSON, OTEL_BSP_SCHEDULE_DELAY: "600000" };
    const gateway = await startGateway({ applications, tracing: { endpoint: first.url } }, { env, workers });
    await ask(gateway, 3);
    await gateway.reload({ applications, tracing: { endpoint: second.url } });
    await ask(gateway, 4);
    await gateway.reload({ applications });
    await ask(gateway, 2);
    await gateway.stop();
    expect([first.spans.length, second.spans.length]).toEqual([0, 7]);
  },
);

test("createGateway exports protobuf by default, and flushes when it closes", async () => {
  const collector = await startCollector();
  const gateway = await startInProcess({ config: { applications, tracing: { endpoint: collector.url } } });
  expect(await statusOf(gateway.url)).toBe(200);
  await gateway.close();
  expect(collector.requests).toMatchObject([
    { url: "/v1/traces", headers: { "content-type": "application/x-protobuf" } },
  ]);
  expect(collector.requests[0]?.body.includes("GET /")).toBe(true);
});
