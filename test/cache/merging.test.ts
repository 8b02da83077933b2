import { expect, test } from "vitest";
import { FRESH, useSite } from "../support/sites/cache.js";

const { resource, settled } = useSite();
const times = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** A cold URL whose first call the test answers, and that call's client. */
async function held(later: Parameters<typeof resource>[0], ...fields: string[]) {
  const page = resource((response, call, request) => {
    if (call === 1) return;
    if (typeof later === "function") later(response, call, request);
    else response.writeHead(200, later).end("later");
  });
  const first = await page.open(...fields);
  await expect.poll(() => page.calls.length).toBe(1);
  return { page, first, response: (page.calls[0] as (typeof page.calls)[number]).response };
}

test("100 parallel GETs make one call, and finish when the first client leaves", async () => {
  const { page, first, response } = await held(FRESH);
  const rest = await times(99, () => page.open());
  await settled();
  first.socket.resetAndDestroy();
  await settled();
  response.writeHead(200, FRESH).write("one ");
  await settled();
  response.end("call");
  for (const wire of rest) expect((await wire.readMessage()).body).toBe("one call");
  expect(page.calls).toHaveLength(1);
});

test("the call is cancelled when all have left", async () => {
  const { page, first, response } = await held(FRESH);
  const second = await page.open();
  await settled();
  for (const wire of [first, second]) wire.socket.resetAndDestroy();
  await expect.poll(() => response.destroyed).toBe(true);
  expect((await page.get({ Host: "gateway.test" })).body).toBe("later");
});

test.each([
  ["Cookie", FRESH],
  ["Authorization", FRESH],
  ["User", { "Cache-Control": "private, max-age=600" }],
  ["User", { ...FRESH, "Set-Cookie": "a=1" }],
  ["User", { ...FRESH, Vary: "User" }],
])("those who wait with another %s do not get an answer with %j", async (name, headers) => {
  const { page, first, response } = await held(
    (later, _call, request) => later.writeHead(200, headers).end(request.headers[name.toLowerCase()]),
    `${name}: first`,
  );
  const rest = await times(5, (index) => page.open(`${name}: user${index}`));
  await settled();
  response.writeHead(200, headers).end("first");
  expect((await first.readMessage()).body).toBe("first");
  for (const [index, wire] of rest.entries()) expect((await wire.readMessage()).body).toBe(`user${index}`);
});

test("different users share the call for a public answer", async () => {
  const { page, response } = await held(FRESH, "Cookie: user=first");
  const rest = await times(5, (index) => page.open(`Cookie: user=${index}`));
  await settled();
  response.writeHead(200, { "Cache-Control": "public, max-age=600" }).end("for all");
  for (const wire of rest) expect((await wire.readMessage()).body).toBe("for all");
});

test("requests for an uncacheable URL reach the backend side by side", async () => {
  const page = resource((response, call) => {
    if (call === 1) response.end();
    if (call === 6) for (const waiting of page.calls.slice(1)) waiting.response.end("together");
  });
  await page.get();
  for (const { body } of await times(5, () => page.get())) expect(body).toBe("together");
});

test("a first client that does not read holds up nobody", async () => {
  const { page, first, response } = await held(FRESH);
  first.socket.pause();
  const second = await page.open();
  await settled();
  response.writeHead(200, { ...FRESH, "Content-Length": 8 << 20 }).end(Buffer.alloc(8 << 20));
  expect((await second.readHead()).fields["x-cache"]).toEqual(["HIT"]);
  for (const wire of [first, second]) wire.socket.destroy();
});

test("an endless answer streams to its client, and the others get their own", async () => {
  const { page, first, response } = await held(FRESH);
  const second = await page.open();
  await settled();
  response.writeHead(200, FRESH).write("tick");
  await first.readUntil("tick");
  expect((await second.readMessage()).body).toBe("later");
  first.socket.resetAndDestroy();
  await expect.poll(() => response.destroyed).toBe(true);
});

test("an answer that was under way during a purge is not stored", async () => {
  const { page, first, response } = await held(FRESH);
  expect((await page.send("POST")).cache).toBe("PURGED");
  response.writeHead(200, FRESH).end("before the change");
  expect((await first.readMessage()).body).toBe("before the change");
  expect((await page.get({ Host: "gateway.test" })).body).toBe("later");
});
