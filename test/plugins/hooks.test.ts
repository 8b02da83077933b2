import { get, type IncomingMessage } from "node:http";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { pathApplication, startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { configWithHooks, pluginWith } from "../support/plugins.js";

const jsonAt = async (url: string, init?: RequestInit) => JSON.parse(await (await fetch(url, init)).text());

test("before_auth sees the token and the refusals, and after_auth its own copy of the claims", async () => {
  const { url } = await startBackend();
  const plugins = {
    late: pluginWith(`onRequest({ claims, method, host, target, clientAddress, id, headers }) {
      claims.roles.push("admin");
      return { status: 200, body: { claims, method, host, target, clientAddress, id, early: headers.get("X-EARLY") } };
    }`),
    early: pluginWith(
      `onRequest({ claims, headers }) { headers.set("X-Early", claims + " " + headers.has("Authorization")); },
       onResponse(response) { response.headers.set("X-Saw", response.status); }`,
      "before_auth",
    ),
  };
  const app = { ...pathApplication("/shop", url), plugins: { late: {}, early: {} } };
  const gateway = await startGateway({ authentication, plugins, applications: { app } });
  const { headers } = await putToken(gateway, { roles: ["user"] });

  expect((await fetch(`${gateway.url}/shop`)).headers.get("x-saw")).toBe("403");
  for (const _ of [1, 2, 3]) {
    expect(await jsonAt(`${gateway.url}/shop/a?b`, { headers })).toMatchObject({
      claims: { roles: ["user", "admin"] },
      method: "GET",
      host: new URL(gateway.url).host,
      target: "/shop/a?b",
      clientAddress: "127.0.0.1",
      id: expect.stringMatching(/^[\da-f-]{36}$/),
      early: "undefined true",
    });
  }
});

test("plugins see hits, their request headers are in the key, and the stored answer stays as it was", async () => {
  const backend = await startBackend((request, response) => {
    response.setHeader("Cache-Control", "public, max-age=60").end(`for ${request.headers["x-tenant"]}`);
  });
  const hooks = `
    onRequest({ headers }) {
      const who = headers.get("x-who");
      if (who === "mallory") return { status: 403 };
      if (who) headers.set("X-Tenant", who); else headers.delete("X-Tenant");
    },
    async onResponse(response) {
      const body = await response.body();
      response.headers.append("X-Once", "1");
      response.setBody(body + "!");
      body.fill(0);
    }`;
  const gateway = await startGateway(configWithHooks(hooks, backend.url, { caching: { enabled: true } }));
  const ask = async (headers: Record<string, string>) => {
    const answer = await fetch(gateway.url, { headers });
    return [await answer.text(), answer.headers.get("x-cache"), answer.headers.get("x-once")].join(" ");
  };

  for (const label of ["MISS", "HIT", "HIT"]) {
    expect(await ask({ "X-Who": "a" })).toBe(`for a! ${label} 1`);
    expect(await ask({ "X-Who": "b" })).toBe(`for b! ${label} 1`);
    expect(await ask({ "X-Tenant": "a" })).toBe(`for undefined! ${label} 1`);
  }
  expect((await fetch(gateway.url, { headers: { "X-Who": "mallory" } })).status).toBe(403);
  await expect
    .poll(async () => (await fetch(`${gateway.monitorUrl}/metrics`)).text())
    .toMatch(/refusals_total\{application="app",reason="plugin"\} 1\n/);
});

test("header values stay text, look-alikes go, and framing is the gateway's", async () => {
  const { url } = await startBackend();
  const hooks = `
    onRequest({ headers }) {
      headers.set("X-Name", "Zoë 李");
      headers.set("Content-Length", "1");
      headers.set("Transfer-Encoding", "chunked");
      for (const [name] of headers) if (name.startsWith("x-drop")) headers.delete(name);
    },
    onResponse({ headers }, request) {
      headers.set("Content-Length", "1");
      headers.append("Set-Cookie", "a=" + (request.headers.get("x-name") === "Zoë 李"));
      headers.append("Set-Cookie", "b=" + headers.getAll("set-cookie").length);
    }`;
  const gateway = await startGateway(configWithHooks(hooks, url));
  const headers = { X_Name: "forged", "X-Drop-1": "1", "X-Drop-2": "2" };
  const answer = await fetch(gateway.url, { method: "POST", body: "whole", headers });
  const seen = JSON.parse(await answer.text());

  expect(seen.body).toBe("whole");
  expect(Buffer.from(seen.headers["x-name"], "latin1").toString()).toBe("Zoë 李");
  expect(Object.keys(seen.headers).filter((name) => /x_name|drop|transfer/.test(name))).toEqual([]);
  expect(answer.headers.getSetCookie()).toEqual(["a=true", "b=1"]);
});

test("a hook that fails costs its own request a 500", async () => {
  const { url } = await startBackend();
  const faults = {
    throws: '{ throw new Error("secret detail"); }',
    rejects: "Promise.reject()",
    "returns-false": "false",
    "bad-status": "({ status: 101 })",
    "bad-body": "({ status: 200, body: 7 })",
    "bad-answer-header": '({ status: 200, headers: { a: "b\\r\\nc: d" } })',
    "bad-value": 'message.headers.set("a", "b\\r\\nc: d")',
    "bad-name": 'message.headers.set("a b", "c")',
    "no-value": 'message.headers.set("a", undefined)',
  };
  const table = Object.entries(faults).map(([name, code]) => `"${name}": (message) => ${code}`);
  const hooks = `faults: { ${table} },
    onRequest(request) { return this.faults[request.headers.get("x-in")]?.(request); },
    onResponse(response, request) { return this.faults[request.headers.get("x-out")]?.(response); }`;
  const gateway = await startGateway(configWithHooks(hooks, url));

  for (const header of ["X-In", "X-Out"]) {
    for (const fault of Object.keys(faults)) {
      const answer = await fetch(gateway.url, { headers: { [header]: fault } });
      expect([fault, answer.status]).toEqual([fault, 500]);
      expect(await answer.text()).not.toContain("secret detail");
    }
  }
  expect((await fetch(gateway.url)).status).toBe(200);
  await gateway.waitForOutput(/plugin "mine" of the application "app" failed in onResponse .*secret detail/);
});

test("a hook without a result gets a 500 after 30 s", async () => {
  const { url } = await startBackend();
  // The plugin shortens the one timer that its own call starts, so that the test need not wait.
  const hooks = `onRequest({ target }) {
    if (target !== "/hang") return;
    const real = setTimeout;
    globalThis.setTimeout = (work, ms, ...rest) => real(work, ms === 30000 ? 20 : ms, ...rest);
    queueMicrotask(() => { globalThis.setTimeout = real; });
    return new Promise(() => {});
  }`;
  const gateway = await startGateway(configWithHooks(hooks, url));
  expect((await fetch(`${gateway.url}/hang`)).status).toBe(500);
  expect((await fetch(gateway.url)).status).toBe(200);
  await gateway.waitForOutput(/no result within 30 s/);
});

test("synchronous hooks cost no promise", async () => {
  const hooks = `
    onRequest() {
      this.made = 0;
      this.stop = process.getBuiltinModule("node:v8").promiseHooks.onInit(() => this.made++);
    },
    onResponse(response) { this.stop(); response.headers.set("X-Promises", this.made); }`;
  const plugins = { outer: pluginWith(hooks), inner: pluginWith("onRequest: () => ({ status: 204 })") };
  const app = { ...pathApplication("/", "http://127.0.0.1:9"), plugins: { outer: {}, inner: {} } };
  const gateway = await startGateway({ plugins, applications: { app } });
  expect((await fetch(gateway.url)).headers.get("x-promises")).toBe("0");
});

test("a request's headers hold its Host, until a plugin sets another, and a WebSocket's Upgrade", async () => {
  const hooks = `onRequest({ headers }) {
    const seen = () => [headers.get("Host"), headers.has("host"), ...[...headers].filter(([name]) => name === "host")];
    const before = seen();
    headers.set("Host", "inner.test");
    return { status: 200, headers: { "X-Upgrade": headers.get("upgrade") }, body: [before, seen()] };
  }`;
  const gateway = await startGateway(configWithHooks(hooks, "http://127.0.0.1:9"));
  const { host } = new URL(gateway.url);

  const plain = await fetch(gateway.url);
  expect(plain.headers.get("x-upgrade")).toBeNull();
  expect(await plain.json()).toEqual([
    [host, true, ["host", host]],
    ["inner.test", true, ["host", "inner.test"]],
  ]);

  const headers = {
    Connection: "Upgrade",
    Upgrade: "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
  };
  const handshake = await new Promise<IncomingMessage>((resolve) => get(gateway.url, { headers }, resolve));
  expect(handshake.resume().headers["x-upgrade"]).toBe("websocket");
});
