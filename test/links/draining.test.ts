import type { ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { startGateway } from "../support/gateway.js";
import { clientOf, HTML_TYPE } from "../support/sites/links.js";

test("links to an instance that is deregistered while it answers are still mapped", async () => {
  const pending = new Map<string | undefined, ServerResponse>();
  const backend = await startBackend(({ url }, response) => {
    pending.set(url, response);
    if (url === "/page") response.writeHead(200, HTML_TYPE).write("<p>shell</p>");
  });
  const gateway = await startGateway({
    registry: { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" },
    applications: { app: { routing: { type: "path", path: "/app" }, backend: { service: "web" } } },
  });
  const [, registry] = await gateway.waitForOutput(/registry listens on (\S+),/);
  const isListed = async () => (await (await fetch(`${gateway.adminUrl}/routes`)).text()).includes("web-1");
  const service = { ID: "web-1", Name: "web", Address: "127.0.0.1", Port: Number(new URL(backend.url).port) };
  await fetch(`${registry}/v1/agent/service/register`, { method: "PUT", body: JSON.stringify(service) });
  await expect.poll(isListed).toBe(true);

  const { open, get } = clientOf(gateway.url);
  const [page, redirect] = [open("/app/page"), get("/app/redirect")];
  await expect.poll(() => pending.size).toBe(2);
  await fetch(`${registry}/v1/agent/service/deregister/web-1`, { method: "PUT" });
  await expect.poll(isListed).toBe(false);
  pending.get("/page")?.end(`<a href="${backend.url}/x">`);
  pending
    .get("/redirect")
    ?.writeHead(302, { Location: `${backend.url}/x` })
    .end();

  expect([(await redirect).headers.location, await text(await page)]).toEqual([
    "http://pub.test/app/x",
    '<p>shell</p><a href="http://pub.test/app/x">',
  ]);
});
