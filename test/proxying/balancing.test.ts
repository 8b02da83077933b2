import { once } from "node:events";
import { type RequestListener, request, type ServerResponse } from "node:http";
import { createServer as createHttpsServer, type ServerOptions } from "node:https";
import { text } from "node:stream/consumers";
import type { TLSSocket } from "node:tls";
import { describe, expect, test } from "vitest";
import { responseTo } from "../support/answer.js";
import { echo, startBackend } from "../support/backend.js";
import { createAuthority } from "../support/certificates.js";
import { type GatewayOptions, startGateway } from "../support/gateway.js";
import { listenForTest } from "../support/ports.js";

/** Publishes each backend under its name. */
const configOf = (backends: Record<string, object>) => ({
  proxy: { trusted_proxies: ["127.0.0.1/32"] },
  applications: Object.fromEntries(
    Object.entries(backends).map(([name, backend]) => [
      name,
      { routing: { type: "path", path: `/${name}` }, backend },
    ]),
  ),
});

async function serve(backends: Record<string, object>, options?: GatewayOptions) {
  const gateway = await startGateway(configOf(backends), options);
  const ask = async (path: string, init?: RequestInit) => {
    const response = await fetch(gateway.url + path, init);
    return { status: response.status, body: await response.text() };
  };
  /** The bodies of `count` requests, one after another. */
  const bodies = async (path: string, count: number) => {
    const seen: string[] = [];
    while (seen.length < count) seen.push((await ask(path)).body);
    return seen;
  };
  return { ...gateway, ask, bodies };
}

const says =
  (word: string): RequestListener =>
  (_, response) =>
    void response.end(word);
const named = (word: string, port?: number) => startBackend(says(word), { port });

async function stopped() {
  const backend = await startBackend();
  await backend.stop();
  return backend;
}

/** Reads each request whole, notes its method, and hangs up. */
async function hangsUp() {
  const seen: string[] = [];
  const backend = await startBackend((incoming) => {
    seen.push(incoming.method ?? "");
    incoming.resume().on("end", () => incoming.socket.destroy());
  });
  return { ...backend, seen };
}

describe("balancing", () => {
  test("takes turns, with each instance's own Host and path", async () => {
    const [a, b] = [await startBackend(), await startBackend()];
    const urls = [`${a.url}/v1/`, b.url];
    const gateway = await serve({
      turns: { urls, balance: "round_robin" },
      kept: { urls, preserve_host: true },
    });
    const seen = async (path: string, count: number) =>
      (await gateway.bodies(path, count))
        .map((body) => JSON.parse(body))
        .map((got) => `http://${got.headers.host}${got.url}`);
    const round = [`${a.url}/v1/x?q`, `${b.url}/x?q`];
    expect(await seen("/turns/x?q", 4)).toEqual([...round, ...round]);
    expect(await seen("/kept?q", 2)).toEqual([`${gateway.url}/v1/?q`, `${gateway.url}/?q`]);
  });

  test("least_requests steers around a busy instance, and is fair to the others", async () => {
    const held: ServerResponse[] = [];
    const busy = await startBackend((_, response) => void held.push(response));
    const gateway = await serve({
      app: { urls: [busy.url, (await named("b")).url, (await named("c")).url] },
    });
    const slow = gateway.ask("/app");
    await expect.poll(() => held.length).toBe(1);
    expect((await gateway.bodies("/app", 6)).join("")).toBe("bcbcbc");
    held[0]?.end("late");
    expect((await slow).body).toBe("late");
  });

  test("hash agrees between gateways, and moves only the clients of an instance that fails", async () => {
    const instances = [await named("a"), await named("b"), await named("c")];
    const urls = instances.map(({ url }) => url);
    const one = await serve({ app: { urls, balance: "hash" } });
    const other = await serve({ app: { urls: urls.toReversed(), balance: "hash" } });
    const homes = (gateway: typeof one) =>
      Promise.all(
        Array.from({ length: 60 }, async (_, client) => {
          return (await gateway.ask("/app", { headers: { "X-Forwarded-For": `192.0.2.${client}` } })).body;
        }),
      );
    const before = await homes(one);
    expect(new Set(before)).toEqual(new Set("abc"));
    expect(await homes(other)).toEqual(before);
    await instances[0]?.stop();
    expect(await homes(one)).toEqual(
      before.map((home) => (home === "a" ? expect.stringMatching(/^[bc]$/) : home)),
    );
  });

  test("applications share connections, which survive a reload until no one needs them", async () => {
    const backend = await named("a");
    let connections = 0;
    backend.server.on("connection", () => connections++);
    backend.server.keepAliveTimeout = 60_000;
    const gateway = await serve({ one: { url: backend.url }, two: { url: `${backend.url}/two` } });
    await gateway.ask("/one");
    await gateway.ask("/two");
    await gateway.reload(configOf({ three: { url: backend.url, retries: 1 } }));
    expect((await gateway.ask("/three")).body).toBe("a");
    expect(connections).toBe(1);
    await gateway.reload(configOf({}));
    await expect.poll(() => backend.sockets.size).toBe(0);
  });
});

describe("retries", () => {
  test("a POST that could not be sent goes to another instance, within `retries`", async () => {
    const { url } = await startBackend();
    const [down, alsoDown] = [await stopped(), await stopped()];
    const gateway = await serve({
      app: { urls: [down.url, url] },
      none: { urls: [alsoDown.url, url], retries: 0 },
    });
    const body = "x".repeat(500_000);
    expect(JSON.parse((await gateway.ask("/app", { method: "POST", body })).body).body).toBe(body);
    const refused = await gateway.ask("/none");
    expect(refused.status).toBe(503);
    expect(JSON.parse(refused.body).msg).toBe("service unavailable");
    expect(refused.body).not.toContain("127.0.0.1");
    await gateway.waitForOutput(new RegExp(`"none".*127.0.0.1:${alsoDown.port}.*ECONNREFUSED`));
  });

  test("an unanswered GET is sent again; a POST, or a PUT too large to keep, is not", async () => {
    const [bad, good] = [await hangsUp(), await named("good")];
    const backend = { urls: [bad.url, good.url] };
    const gateway = await serve({ get: backend, post: backend, put: backend });
    expect((await gateway.ask("/get")).body).toBe("good");
    expect((await gateway.ask("/post", { method: "POST", body: "once" })).status).toBe(502);
    expect((await gateway.ask("/put", { method: "PUT", body: "x".repeat(1 << 20) })).status).toBe(502);
    expect(bad.seen).toEqual(["GET", "POST", "PUT"]);
  });

  test("a streamed PUT is sent again from its first byte, also in mid-upload", async () => {
    const bad = await startBackend((incoming) => incoming.once("data", () => incoming.socket.destroy()));
    const good = await startBackend();
    const gateway = await serve({ app: { urls: [bad.url, good.url] } });
    const upload = request(`${gateway.url}/app`, { method: "PUT", headers: { Expect: "100-continue" } });
    upload.on("continue", () => upload.write("first, "));
    await once(good.server, "request");
    upload.end("second");
    const response = await responseTo(upload);
    expect(JSON.parse(await text(response)).body).toBe("first, second");
  });

  test("keeping a PUT for a retry does not ask for its body before the backend does", async () => {
    const gateway = await serve({ app: { url: (await stopped()).url } });
    const upload = request(`${gateway.url}/app`, { method: "PUT", headers: { Expect: "100-continue" } });
    let asked = false;
    upload.on("continue", () => (asked = true));
    const response = await responseTo(upload);
    upload.destroy();
    expect([response.statusCode, asked]).toEqual([503, false]);
  });

  test("a kept-alive connection that closes as it is reused costs a GET nothing, and never doubles a POST", async () => {
    const used = new WeakSet<object>();
    let posts = 0;
    const backend = await startBackend(({ socket, method }, response) => {
      if (method === "POST") posts++;
      if (used.has(socket)) socket.destroy();
      else response.end("ok");
      used.add(socket);
    });
    const gateway = await serve({ app: { url: backend.url } });
    expect(await gateway.bodies("/app", 5)).toEqual(Array(5).fill("ok"));
    expect((await gateway.ask("/app", { method: "POST" })).status).toBe(502);
    expect(posts).toBe(1);
  });

  test("a timeout leads to another instance, or to 504; an answer that is not HTTP to 502", async () => {
    let waiting = 0;
    const silent = await startBackend(() => waiting++);
    const garbled = await startBackend(({ socket }) => socket.end("nonsense\r\n\r\n"));
    const timeouts = { response: "500ms" };
    const gateway = await serve({
      pair: { urls: [silent.url, (await named("b")).url], timeouts },
      lone: { url: silent.url, timeouts },
      garbled: { url: garbled.url },
    });
    const answers = await Promise.all(["/pair", "/lone", "/garbled"].map((path) => gateway.ask(path)));
    expect(answers.map(({ status }) => status)).toEqual([200, 504, 502]);
    expect(waiting).toBe(2);
  });

  test("a client that leaves ends the call, and nothing is sent again", async () => {
    const silent = await startBackend(() => {});
    let calls = 0;
    const counting = await startBackend((_, response) => response.end(String(++calls)));
    const gateway = await serve({ app: { urls: [silent.url, counting.url] } });
    const leaving = request(`${gateway.url}/app`)
      .on("error", () => {})
      .end();
    await once(silent.server, "request");
    leaving.socket?.resetAndDestroy();
    await expect.poll(() => silent.sockets.size).toBe(0);
    expect((await gateway.ask("/app")).body).toBe("1");
  });
});

describe("health", () => {
  test("an instance that keeps failing rests, and returns after a trial", async () => {
    const [bad, good] = [await hangsUp(), await named("good")];
    const gateway = await serve({ app: { urls: [bad.url, good.url] } });
    expect(await gateway.bodies("/app", 30)).toEqual(Array(30).fill("good"));
    expect(bad.seen.length).toBeLessThan(10);
    await bad.stop();
    await named("back", bad.port);
    await expect.poll(() => gateway.bodies("/app", 2)).toContain("back");
  });

  test("a lone backend that comes back is served at once", async () => {
    const { url, port } = await stopped();
    const gateway = await serve({ app: { url } });
    for (let round = 0; round < 5; round++) expect((await gateway.ask("/app")).status).toBe(503);
    await named("back", port);
    expect((await gateway.ask("/app")).body).toBe("back");
  });

  test("a backend's own 5xx is passed on and is no reason to rest it", async () => {
    const sorry = await startBackend((_, response) => response.writeHead(503).end("a"));
    const gateway = await serve({ app: { urls: [sorry.url, (await named("b")).url] } });
    expect((await gateway.bodies("/app", 10)).join("")).toBe("ababababab");
  });

  test("active checks take instances out and bring them back", async () => {
    const health: Record<string, number | "hangs"> = { a: 200, b: 500 };
    const checked = (name: string) =>
      startBackend(({ url }, response) => {
        const status = url === "/health" ? health[name] : 200;
        if (typeof status === "number") response.writeHead(status).end(name);
      });
    const urls = [(await checked("a")).url, (await checked("b")).url.replace("127.0.0.1", "localhost")];
    const gateway = await serve({ app: { urls, health_check: { path: "/health", interval: "50ms" } } });
    await gateway.waitForOutput(/fails its health check: status 500/);
    expect((await gateway.bodies("/app", 4)).join("")).toBe("aaaa");
    health.a = "hangs";
    await expect.poll(async () => (await gateway.ask("/app")).status).toBe(503);
    health.b = 200;
    await expect.poll(async () => (await gateway.bodies("/app", 4)).join("")).toBe("bbbb");
  });
});

describe("HTTPS", () => {
  async function startSecure(options: ServerOptions, host = "localhost") {
    const server = createHttpsServer(options, (incoming, response) => {
      response.setHeader("X-Sni", String((incoming.socket as TLSSocket).servername));
      echo(incoming, response);
    });
    return `https://${host}:${(await listenForTest(server)).port}`;
  }

  test("only a current certificate for the right name from a trusted authority is accepted", async () => {
    const authority = await createAuthority();
    const tls = { ca_file: authority.caFile };
    const url = await startSecure(await authority.issue(["localhost"]));
    const byAddress = url.replace("localhost", "127.0.0.1");
    const addressed = await startSecure(await authority.issue(["127.0.0.1", "127.0.0.2"]), "127.0.0.1");
    const wildcard = { ...tls, server_name: "*.example.com" };
    const accepted = {
      wildcard: { url: await startSecure(await authority.issue(["*.example.com"])), tls: wildcard },
      name: { url, tls },
      address: { url: addressed, tls },
      renamed: { url: byAddress, tls: { ...tls, server_name: "localhost" } },
      readdressed: { url: addressed, tls: { ...tls, server_name: "127.0.0.2" } },
      unverified: { url, tls: { insecure_skip_verify: true } },
    };
    // These come second, so they would find the others' connections if those were shared.
    const refused = {
      unknown: { url },
      foreign: { url, tls: { ca_file: (await createAuthority()).caFile } },
      misnamed: { url: byAddress, tls },
      narrower: { url: await startSecure(await authority.issue(["a.example.com"])), tls: wildcard },
      misaddressed: { url: addressed, tls: { ...tls, server_name: "127.0.0.3" } },
      expired: { url: await startSecure(await authority.issue(["localhost"], { expired: true })), tls },
    };
    const gateway = await serve({ ...accepted, ...refused });
    for (const name of Object.keys(accepted)) expect((await gateway.ask(`/${name}`)).status, name).toBe(200);
    for (const name of Object.keys(refused)) expect((await gateway.ask(`/${name}`)).status, name).toBe(503);
    expect((await fetch(`${gateway.url}/name`)).headers.get("x-sni")).toBe("localhost");
    expect((await fetch(`${gateway.url}/address`)).headers.get("x-sni")).toBe("false");
  });

  test("NODE_EXTRA_CA_CERTS counts, a client certificate is shown, and a bad file fails closed", async () => {
    const authority = await createAuthority();
    const own = await authority.issue(["localhost"]);
    const client = await authority.issue(["gateway"]);
    const url = await startSecure(own);
    const mutual = await startSecure({ ...own, ca: authority.ca, requestCert: true });
    const gateway = await serve(
      {
        extra: { url },
        mutual: { url: mutual, tls: { cert_file: client.certFile, key_file: client.keyFile } },
        anonymous: { url: mutual },
        missing: { url, tls: { ca_file: `${authority.caFile}.gone` } },
        wrong: { url, tls: { ca_file: client.keyFile } },
      },
      { env: { NODE_EXTRA_CA_CERTS: authority.caFile } },
    );
    const answers = await Promise.all(
      ["/extra", "/mutual", "/missing", "/wrong"].map((path) => gateway.ask(path)),
    );
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 503, 503]);
    expect((await gateway.ask("/anonymous")).status).toBeGreaterThanOrEqual(502);
    expect(gateway.output()).toMatch(/"missing".*ca_file \S+\.gone cannot be read/);
    expect(gateway.output()).toMatch(/"wrong".*holds no PEM certificate/);
  });
});
