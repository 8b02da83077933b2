import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer as createPlainServer, type RequestListener } from "node:http";
import { createServer } from "node:https";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { createAuthority } from "../../support/certificates.js";
import { clientOf } from "../../support/consul-client.js";
import { tempDir } from "../../support/gateway.js";
import { listenForTest } from "../../support/ports.js";

const datacenters: RequestListener = (_request, response) => response.end('["dc1"]');

async function startAgent(name: string, mutual = false) {
  const authority = await createAuthority();
  const { cert, key } = await authority.issue([name]);
  const server = createServer({ cert, key, ca: authority.ca, requestCert: mutual }, datacenters);
  const { port } = await listenForTest(server);
  const ask = (env: Record<string, string>) => clientOf(`https://127.0.0.1:${port}`, env).datacenters();
  return { authority, ask };
}

it("trusts the authorities in a file or a folder, and no others", async () => {
  const { authority, ask } = await startAgent("127.0.0.1");
  const other = await createAuthority();
  const folder = tempDir();
  writeFileSync(join(folder, "a.pem"), other.ca);
  writeFileSync(join(folder, "b.pem"), authority.ca);
  expect(await ask({ CONSUL_CACERT: authority.caFile })).toEqual(["dc1"]);
  expect(await ask({ CONSUL_CAPATH: folder })).toEqual(["dc1"]);
  expect(await ask({ CONSUL_HTTP_SSL_VERIFY: "false" })).toEqual(["dc1"]);
  await expect(ask({ CONSUL_CACERT: other.caFile })).rejects.toThrow("certificate");
  await expect(ask({})).rejects.toThrow("certificate");
});

it("verifies the server name", async () => {
  const { authority, ask } = await startAgent("server.dc1.consul");
  const env = { CONSUL_CACERT: authority.caFile };
  await expect(ask(env)).rejects.toThrow("altnames");
  await expect(ask({ ...env, CONSUL_TLS_SERVER_NAME: "other.consul" })).rejects.toThrow("altnames");
  expect(await ask({ ...env, CONSUL_TLS_SERVER_NAME: "server.dc1.consul" })).toEqual(["dc1"]);
});

it("presents a client certificate", async () => {
  const { authority, ask } = await startAgent("127.0.0.1", true);
  const { certFile, keyFile } = await authority.issue(["gateway"]);
  const env = { CONSUL_CACERT: authority.caFile };
  await expect(ask(env)).rejects.toThrow("no answer from Consul");
  expect(await ask({ ...env, CONSUL_CLIENT_CERT: certFile, CONSUL_CLIENT_KEY: keyFile })).toEqual(["dc1"]);
});

it("names a file that is of no use", () => {
  const file = join(tempDir(), "ca.pem");
  const create = () => clientOf("https://127.0.0.1:1", { CONSUL_CACERT: file });
  expect(create).toThrow(`cannot use the authorities in ${file}`);
  writeFileSync(file, "no certificate");
  expect(create).toThrow(`cannot use the authorities in ${file}`);
});

it("speaks over a Unix socket", async () => {
  const path = join(tempDir(), "agent.sock");
  const server = createPlainServer(datacenters).listen(path);
  onTestFinished(() => void server.close());
  await once(server, "listening");
  expect(await clientOf(`unix://${path}`).datacenters()).toEqual(["dc1"]);
});
