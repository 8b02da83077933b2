import { randomUUID } from "node:crypto";
import { type ConsumeMessage, connect } from "amqplib";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { freePort } from "../support/ports.js";
import {
  BROKER_PASSWORD,
  brokerUri,
  describeWithRabbitMq,
  startRabbitMq,
  startRelay,
  type TestRabbitMq,
} from "../support/rabbitmq.js";

describeWithRabbitMq("the audit log", () => {
  let broker: TestRabbitMq;
  beforeAll(async () => {
    broker = await startRabbitMq();
  }, 180_000);
  afterAll(() => broker?.stop());

  async function openChannel() {
    const connection = await connect(broker.uri);
    onTestFinished(() => connection.close());
    const channel = await connection.createChannel();
    return channel.on("error", () => {});
  }

  /** Declaring fails if the gateway has made an exchange of another kind. */
  async function subscribe(exchange: string) {
    const channel = await openChannel();
    await channel.assertExchange(exchange, "topic", { durable: true });
    const { queue } = await channel.assertQueue("", { exclusive: true });
    await channel.bindQueue(queue, exchange, "api.request.*");
    const messages: ConsumeMessage[] = [];
    await channel.consume(queue, (message) => message && messages.push(message), { noAck: true });
    const bodies = () => messages.map(({ content }) => JSON.parse(content.toString()));
    return { channel, messages, bodies, urls: () => bodies().map(({ data }) => data.url) };
  }

  async function setUp(uri: string, workers = 1) {
    const exchange = randomUUID();
    const heard = await subscribe(exchange);
    const unsafe = await subscribe(`${exchange}-unsafe`);
    const config = {
      authentication,
      applications: { app: pathApplication("/", (await startBackend()).url) },
      logging: [
        { type: "amqp", uri, exchange },
        { type: "amqp", uri: broker.uri, exchange: `${exchange}-unsafe`, unsafe_only: true },
      ],
    };
    const gateway = await startGateway(config, { workers });
    const { token, headers } = await putToken(gateway);
    const send = async (path: string, init: RequestInit = { headers }) =>
      (await fetch(gateway.url + path, init)).status;
    return { exchange, heard, unsafe, config, gateway, token, send };
  }

  test("publishes authenticated requests, up to the last before a shutdown", async () => {
    const { heard, unsafe, gateway, token, send } = await setUp(broker.uri, 2);
    const { headers } = await putToken(gateway, { sub: "bob", sudo: "root" });
    expect(await send("/refused", { method: "POST" })).toBe(403);
    await send(`/read?a=1&access_token=${encodeURIComponent(token)}`, {});
    await expect.poll(heard.urls).toHaveLength(1);
    await send("/write", { method: "DELETE", headers });
    expect(await gateway.stop()).toBe(0);

    const ip = expect.stringMatching(/^127\.0\.0\.1:[1-9]\d+$/);
    const timestamp = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
    const read = { auth: { sub: "alice", ip }, action: "api.request.get", timestamp };
    const write = { auth: { sub: "bob", sudo: "root", ip }, action: "api.request.delete", timestamp };
    await expect.poll(heard.bodies).toEqual([
      { ...read, data: { url: "/read?a=1&access_token=REDACTED" } },
      { ...write, data: { url: "/write" } },
    ]);
    await expect.poll(unsafe.urls).toEqual(["/write"]);
    expect(heard.messages[0]).toMatchObject({
      fields: { routingKey: "api.request.get" },
      properties: { deliveryMode: 2, contentType: "application/json" },
    });
  });

  test("keeps messages for a broker that comes late, and sends again what a frozen one did not confirm", async () => {
    const port = await freePort();
    const { heard, gateway, send } = await setUp(`${brokerUri(port)}?heartbeat=1`);
    expect(await send("/early")).toBe(200);
    await gateway.waitForOutput(/cannot publish.*ECONNREFUSED/);
    const relay = await startRelay(broker.port, port);
    await gateway.waitForOutput(/works again/);

    relay.frozen = true;
    expect(await send("/swallowed")).toBe(200);
    await expect.poll(() => relay.swallowed).toContain("/swallowed");
    await gateway.waitForOutput(/works again[\s\S]*cannot publish/);
    relay.frozen = false;
    await expect.poll(heard.urls).toEqual(["/early", "/swallowed"]);
    expect(gateway.output()).not.toContain(BROKER_PASSWORD);
  });

  test("exits although the broker is frozen, and says what was lost", async () => {
    const relay = await startRelay(broker.port);
    const { heard, gateway, send } = await setUp(relay.uri);
    await send("/first");
    await expect.poll(heard.urls).toEqual(["/first"]);
    relay.frozen = true;
    await send("/lost");
    expect(await gateway.stop()).toBe(0);
    expect(gateway.output()).toMatch(/closed with [12] entries undelivered/);
  });

  test("keeps messages until a reload mends the password", async () => {
    const { heard, exchange, config, gateway, send } = await setUp(
      broker.uri.replace(BROKER_PASSWORD, "wr0ng"),
    );
    await send("/waiting");
    await gateway.waitForOutput(/cannot publish.*ACCESS.REFUSED/);
    await gateway.reload({ ...config, logging: [{ type: "amqp", uri: broker.uri, exchange }] });
    await expect.poll(heard.urls).toEqual(["/waiting"]);
    expect(gateway.output()).not.toContain("wr0ng");
  });

  test("waits while the broker blocks publishers", async () => {
    const { heard, gateway, send } = await setUp(broker.uri);
    await broker.rabbitmqctl("set_vm_memory_high_watermark", "absolute", "1MB");
    expect(await send("/held")).toBe(200);
    await gateway.waitForOutput(/holds messages back: low on memory/);
    expect(await send("/behind")).toBe(200);
    await broker.rabbitmqctl("set_vm_memory_high_watermark", "0.6");
    await expect.poll(heard.urls).toEqual(["/held", "/behind"]);
  }, 90_000);

  test("declares an exchange again that was deleted", async () => {
    const { heard, exchange, gateway, send } = await setUp(broker.uri);
    await send("/before");
    await expect.poll(heard.urls).toEqual(["/before"]);
    await heard.channel.deleteExchange(exchange);
    await send("/after");
    await gateway.waitForOutput(/NOT.FOUND[\s\S]*works again/);
    await heard.channel.checkExchange(exchange);
    await heard.channel.assertExchange(exchange, "topic", { durable: true });
  });
});
