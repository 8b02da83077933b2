import { createServer } from "node:https";
import { expect, test } from "vitest";
import { createAuthority } from "../support/certificates.js";
import { startGateway } from "../support/gateway.js";
import { publicKeyPem, putToken, signJwt } from "../support/identity.js";
import { listenForTest } from "../support/ports.js";
import { logIn } from "../support/provider.js";

/** A provider that serves its key too, under a private authority. */
async function startPrivateProvider({ requestCert = false } = {}) {
  const authority = await createAuthority();
  const { cert, key } = await authority.issue(["127.0.0.1"]);
  const server = createServer({ cert, key, ca: authority.ca, requestCert }, (request, response) =>
    response.end(request.url === "/key" ? publicKeyPem : signJwt()),
  );
  const url = `https://127.0.0.1:${(await listenForTest(server)).port}`;
  const provider = { url, allow_authentication: true };
  return { authority, url, authentication: { verification_key_url: `${url}/key`, provider } };
}

test("SSL_CERT_FILE is trusted for the provider and the key URL", async () => {
  const { authority, authentication } = await startPrivateProvider();
  const gateway = await startGateway({ authentication }, { env: { SSL_CERT_FILE: authority.caFile } });
  expect((await logIn(gateway)).status).toBe(200);
});

test("the tls of the provider's application serves sign-ins, the key URL and the admin API", async () => {
  const { authority, authentication, url } = await startPrivateProvider({ requestCert: true });
  const client = await authority.issue(["gateway.test"]);
  const tls = { ca_file: authority.caFile, cert_file: client.certFile, key_file: client.keyFile };
  const idp = { routing: { type: "path", path: "/idp" }, backend: { url, tls } };
  const gateway = await startGateway({ authentication, applications: { idp } });
  expect((await logIn(gateway)).status).toBe(200);
  await expect(putToken(gateway)).resolves.toHaveProperty("token");
});

test("an unknown authority is refused, even if the provider's application checks none on its own server", async () => {
  const [own, other] = [await startPrivateProvider(), await startPrivateProvider()];
  const backend = { url: own.url, tls: { insecure_skip_verify: true } };
  const gateway = await startGateway({
    authentication: { ...own.authentication, verification_key_url: `${other.url}/key` },
    applications: { idp: { routing: { type: "path", path: "/idp" }, backend } },
  });
  const answer = await logIn(gateway);
  expect([answer.status, await answer.text()]).toEqual([503, expect.stringContaining("keys")]);
});
