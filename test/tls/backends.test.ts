import { createServer, type ServerOptions } from "node:https";
import type { TLSSocket } from "node:tls";
import { expect, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { ask, consulAt } from "../support/following.js";
import { startGateway } from "../support/gateway.js";
import { listenForTest } from "../support/ports.js";
import { startRegistry } from "../support/registry.js";

/** Answers with the name that it was sent by SNI. */
async function startSecure(options: ServerOptions) {
  const server = createServer(options, ({ socket }, response) => {
    response.end(`sni ${(socket as TLSSocket).servername}`);
  });
  const { port } = await listenForTest(server);
  return { server, port, url: `https://127.0.0.1:${port}` };
}

/** Publishes each backend under its name. */
function applicationsOf(backends: Record<string, object>) {
  return Object.fromEntries(
    Object.entries(backends).map(([name, backend]) => [
      name,
      { routing: { type: "path", path: `/${name}` }, backend },
    ]),
  );
}

async function answersOf({ url }: { url: string }, backends: object) {
  const answers = Object.keys(backends).map(async (name) => [name, await ask(`${url}/${name}`)]);
  return Object.fromEntries(await Promise.all(answers));
}

test("ca_file may hold only the issuing authority, and then vouches for none of its siblings", async () => {
  const root = await createAuthority();
  const [issuing, sibling] = [await createAuthority(root), await createAuthority(root)];
  const own = await issuing.issue(["127.0.0.1"]);
  const other = await sibling.issue(["127.0.0.1"]);
  const chained = await startSecure({ key: own.key, cert: `${own.cert}\n${issuing.ca}` });
  const foreign = await startSecure({ key: other.key, cert: `${other.cert}\n${sibling.ca}\n${root.ca}` });
  const tls = { ca_file: issuing.caFile };
  const backends = {
    alone: { url: (await startSecure(own)).url, tls },
    chained: { url: chained.url, tls },
    rooted: { url: chained.url, tls: { ca_file: root.caFile } },
    foreign: { url: foreign.url, tls },
  };
  const gateway = await startGateway({ applications: applicationsOf(backends) });
  const served = "sni false";
  expect(await answersOf(gateway, backends)).toEqual({
    alone: served,
    chained: served,
    rooted: served,
    foreign: 503,
  });
});

test("the authorities in SSL_CERT_FILE count, unless there is a ca_file", async () => {
  const [system, other] = [await createAuthority(), await createAuthority()];
  const { url } = await startSecure(await system.issue(["127.0.0.1"]));
  const backends = { usual: { url }, narrow: { url, tls: { ca_file: other.caFile } } };
  const env = { SSL_CERT_FILE: system.caFile };
  const gateway = await startGateway({ applications: applicationsOf(backends) }, { env });
  expect(await answersOf(gateway, backends)).toEqual({ usual: "sni false", narrow: 503 });
});

test("looking at a pooled TLS connection before a POST does it no harm", async () => {
  const authority = await createAuthority();
  const { server, url } = await startSecure(await authority.issue(["127.0.0.1"]));
  let connections = 0;
  server.on("connection", () => connections++);
  const applications = applicationsOf({ app: { url, tls: { ca_file: authority.caFile } } });
  const gateway = await startGateway({ applications });
  for (let count = 0; count < 3; count++) {
    expect(await (await fetch(`${gateway.url}/app`, { method: "POST" })).text()).toBe("sni false");
  }
  expect(connections).toBe(1);
});

test("scheme: https reaches a service by TLS, under its name or its instance's address", async () => {
  const [registry, authority] = await Promise.all([startRegistry(), createAuthority()]);
  const register = async (Name: string, certified: string) => {
    const instance = await startSecure(await authority.issue([certified]));
    await registry.register({ Name, Tags: ["v2"], Address: "127.0.0.1", Port: instance.port });
  };
  await register("web", "web.service.consul");
  await register("machine", "127.0.0.1");
  await register("other", "other.test");
  const secure = { scheme: "https", tls: { ca_file: authority.caFile } };
  const backends = {
    named: { ...secure, service: "web" },
    tagged: { ...secure, service: "web", tag: "v2" },
    addressed: { ...secure, service: "machine" },
    renamed: { ...secure, service: "other", tls: { ...secure.tls, server_name: "other.test" } },
    misnamed: { ...secure, service: "other" },
    untrusted: { scheme: "https", service: "web" },
  };
  const gateway = await startGateway({ ...consulAt(registry), applications: applicationsOf(backends) });
  await expect
    .poll(() => answersOf(gateway, backends))
    .toEqual({
      named: "sni web.service.consul",
      tagged: "sni v2.web.service.consul",
      addressed: "sni machine.service.consul",
      renamed: "sni other.test",
      misnamed: 503,
      untrusted: 503,
    });
  const explained = await fetch(`${gateway.adminUrl}/explain?url=/renamed/a`);
  expect(await explained.json()).toMatchObject({
    backend_url: expect.stringMatching(/^https:\/\/127\.0\.0\.1:\d+\/a$/),
  });
});
