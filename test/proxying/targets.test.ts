import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll, expect, test } from "vitest";
import { pathApplication } from "../support/gateway.js";
import { listen } from "../support/ports.js";
import { connectRaw, head } from "../support/raw.js";
import { type SharedGateway, startSharedGateway } from "../support/shared-gateway.js";

const backend = createServer((request, response) => response.end(request.url));
let gateway: SharedGateway;

beforeAll(async () => {
  const { url } = await listen(backend);
  gateway = await startSharedGateway({
    applications: {
      api: pathApplication("/api", url),
      pub: pathApplication("/pub", `${url}/published`),
      other: pathApplication("/other", `${url}/elsewhere`),
      shop: { routing: { type: "host", host: "shop.test" }, backend: { url: `${url}/shop` } },
      items: {
        routing: { type: "pattern", patterns: { "/v/:id": "/item?id=:id", "/f/:name": "/files/:name" } },
        backend: { url },
      },
    },
  });
});
afterAll(() => Promise.all([gateway?.stop(), once(backend.close(), "close")]));

/** The target that the backend got, or the status of the refusal. */
async function arrivesAs(target: string, host = "gateway.test") {
  const client = await connectRaw(gateway.port);
  client.send(head(`GET ${target} HTTP/1.1`, `Host: ${host}`));
  const { status, body } = await client.readMessage();
  client.socket.destroy();
  return status === 200 ? body : status;
}

test.each([
  "/a%2Fb/c%23d",
  "/a%2fb/%41%7e%20%25",
  "/x//y",
  "//x",
  "/x?b=2;c=3&a=1&a=2&flag",
  "/x?",
  "/x?next=/a/../b&q=a+b%20c&&=",
  "/x;v=1/y:z@w,$!*'()",
  "/x?filter[a]={b}|^",
  "/.hidden/..x/x../...",
  "/caf%C3%A9/%FF",
])("%s keeps its bytes", async (rest) => {
  expect(await arrivesAs(`/api${rest}`)).toBe(rest);
});

test.each([
  ["/apiary", 404],
  ["/api%2Fx", 404],
  ["/api", "/"],
  ["/api/", "/"],
  ["/api?x=1", "/?x=1"],
])("a prefix ends at a segment: %s gives %s", async (target, result) => {
  expect(await arrivesAs(target)).toBe(result);
});

test.each([
  ["/pub/../private", 404],
  ["/pub/%2e%2e/private", 404],
  ["/pub/.%2E/private", 404],
  ["/pub/a/../../private", 404],
  ["/pub/..", 404],
  ["/f/%2e%2e", 404],
  ["/pub/a/./../b", "/published/b"],
  ["/pub/%2e%2e/other/x", "/elsewhere/x"],
  ["/../../pub/x", "/published/x"],
])("dot segments are resolved before matching: %s gives %s", async (target, result) => {
  expect(await arrivesAs(target)).toBe(result);
});

test.each([
  ["a%26b", "a&b"],
  ["a&admin=1", "a&admin=1"],
  ["a+b", "a+b"],
  ["a%23b", "a#b"],
])("the segment %s stays one parameter of a pattern's query", async (segment, value) => {
  const url = new URL(String(await arrivesAs(`/v/${segment}`)), "http://backend.test");
  expect([url.pathname, ...url.searchParams]).toEqual(["/item", ["id", value]]);
});

test("a client cannot override a parameter that a pattern sets", async () => {
  expect(await arrivesAs("/v/7?id=8&lang=de&%69d=9")).toBe("/item?id=7&lang=de");
});

test.each([
  ["http://gateway.test/api/a%2Fb?x=1", "gateway.test", "/a%2Fb?x=1"],
  ["http://shop.test/cart", "gateway.test", "/shop/cart"],
  ["HTTP://SHOP.test:8080?x=1", "gateway.test", "/shop/?x=1"],
  ["http://gateway.test/cart", "shop.test", 404],
  ["http://user@shop.test/cart", "shop.test", 400],
])("the absolute target %s counts, not the Host %s", async (target, host, result) => {
  expect(await arrivesAs(target, host)).toBe(result);
});
