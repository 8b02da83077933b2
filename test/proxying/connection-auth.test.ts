import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import type { Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { startGateway } from "../support/gateway.js";
import { connectRaw, requestHead } from "../support/raw.js";
import { outcome } from "../support/tls.js";

/**
 * Authenticates connections, as IIS does: `<scheme> hello` gets a challenge, and `<scheme> <name>` on the same
 * connection signs in. Answers name the user, and may be cached. `/forbidden` refuses even a user who is signed
 * in, and the first request for `/drop` loses its connection.
 */
async function startWindowsBackend() {
  const challenged = new WeakSet<Socket>();
  const users = new Map<Socket, string>();
  let dropped = false;
  const backend = await startBackend(({ socket, headers, url }, response) => {
    const [scheme, token] = headers.authorization?.split(" ") ?? [];
    if (url === "/drop" && !dropped) {
      dropped = true;
      return void socket.destroy();
    }
    if (token === "hello") {
      challenged.add(socket);
      return void response.writeHead(401, { "WWW-Authenticate": `${scheme} Y2hhbGxlbmdl` }).end("challenge");
    }
    if (challenged.delete(socket) && token) users.set(socket, token);
    const user = url === "/forbidden" ? undefined : users.get(socket);
    if (user) response.writeHead(200, { "Cache-Control": "public, max-age=600" }).end(user);
    else response.writeHead(401, { "WWW-Authenticate": "Negotiate, NTLM" }).end("nobody");
  });
  return { ...backend, signedIn: () => [...users.keys()].filter((socket) => !socket.destroyed).length };
}

/** Sends a GET on one connection to the gateway, and gives the answer's body. */
type Ask = (path: string, authorization?: string) => Promise<string>;

const CLIENTS = {
  async "HTTP/1.1"(port: number) {
    const wire = await connectRaw(port);
    const ask: Ask = async (path, authorization) => {
      wire.send(
        requestHead(`GET /app${path}`, ...(authorization ? [`Authorization: ${authorization}`] : [])),
      );
      return (await wire.readMessage()).body;
    };
    return { ask, close: () => void wire.socket.destroy() };
  },
  async "HTTP/2"(port: number) {
    const session = connectHttp2(`http://127.0.0.1:${port}`).on("error", () => {});
    await once(session, "connect");
    const ask: Ask = async (path, authorization) =>
      (await outcome(session.request({ ":path": `/app${path}`, authorization }))).body;
    return { ask, close: () => session.destroy() };
  },
};
const PROTOCOLS = ["HTTP/1.1", "HTTP/2"] as const;

async function startWorld({ instances = 1, application = {}, config = {} } = {}) {
  const backends = await Promise.all(Array.from({ length: instances }, startWindowsBackend));
  const backend = { urls: backends.map(({ url }) => url), balance: "round_robin" };
  const app = { routing: { type: "path", path: "/app" }, backend, ...application };
  const { port } = await startGateway({ applications: { app }, ...config });
  return {
    signedIn: () => backends.reduce((sum, each) => sum + each.signedIn(), 0),
    async connect(protocol: keyof typeof CLIENTS = "HTTP/1.1") {
      const client = await CLIENTS[protocol](port);
      onTestFinished(client.close);
      const signIn = async (name: string, { scheme = "NTLM", path = "/" } = {}) => {
        expect(await client.ask(path, `${scheme} hello`)).toBe("challenge");
        return client.ask(path, `${scheme} ${name}`);
      };
      return { ...client, signIn };
    },
  };
}

test.each(PROTOCOLS)("a backend connection that an %s client signed in on is its alone", async (protocol) => {
  const { connect, signedIn } = await startWorld();
  for (const scheme of ["NTLM", "Negotiate", "ntlm"]) {
    const [alice, bob] = [await connect(protocol), await connect(protocol)];
    expect(await alice.signIn("alice", { scheme })).toBe("alice");
    expect(await bob.ask("/")).toBe("nobody");
    expect(await bob.signIn("bob", { scheme })).toBe("bob");
    expect([await alice.ask("/"), await bob.ask("/")]).toEqual(["alice", "bob"]);

    alice.close();
    await expect.poll(signedIn).toBe(1);
    bob.close();
    await expect.poll(signedIn).toBe(0);
  }
});

test("a client stays with the instance that it signed in to", async () => {
  const alice = await (await startWorld({ instances: 2 })).connect();
  expect(await alice.signIn("alice")).toBe("alice");
  expect([await alice.ask("/"), await alice.ask("/")]).toEqual(["alice", "alice"]);
});

test.each(PROTOCOLS)("the cache keeps nothing that a signed-in %s client got", async (protocol) => {
  const { connect } = await startWorld({ application: { caching: { enabled: true } } });
  const [alice, bob] = [await connect(protocol), await connect(protocol)];
  await alice.signIn("alice");
  expect(await alice.ask("/inbox")).toBe("alice");
  expect([await bob.ask("/"), await bob.ask("/inbox")]).toEqual(["nobody", "nobody"]);
  await bob.signIn("bob");
  expect(await bob.ask("/inbox")).toBe("bob");
});

test.each([1, 2])("the connection of a retry is not shared either, with %i instances", async (instances) => {
  const { connect } = await startWorld({ instances });
  const [alice, bob] = [await connect(), await connect()];
  expect(await alice.signIn("alice", { path: "/drop" })).toBe("alice");
  expect([await bob.ask("/"), await bob.ask("/")]).toEqual(["nobody", "nobody"]);
  expect(await alice.ask("/")).toBe("alice");
});

test.each([
  ["/", "alice"],
  ["/forbidden", "nobody"],
])(
  "a trusted proxy's connection, which users share, stays signed in for one request to %s",
  async (path, body) => {
    const { connect, signedIn } = await startWorld({ config: { proxy: { trusted_proxies: ["127.0.0.1"] } } });
    const proxy = await connect();
    expect(await proxy.signIn("alice", { path })).toBe(body);
    expect([await proxy.ask("/"), await proxy.ask("/", "NTLM")]).toEqual(["nobody", "nobody"]);
    await expect.poll(signedIn).toBe(0);
  },
);
