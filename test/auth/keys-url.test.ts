import { generateKeyPairSync, type KeyObject } from "node:crypto";
import type { RequestListener } from "node:http";
import { expect, test } from "vitest";
import { InvalidJwt, KeysUnavailable } from "../../src/stages/auth/tokens.js";
import { startBackend } from "../support/backend.js";
import { authentication, pemOf, signJwt } from "../support/identity.js";
import { openTokens, settingsOf, stopClocks } from "../support/tokens.js";

function signer(kid: string) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const jwk = (key: KeyObject) => ({ ...key.export({ format: "jwk" }), kid });
  return {
    pem: pemOf(publicKey),
    jwk: jwk(publicKey),
    privateJwk: jwk(privateKey),
    jwt: (header: { kid?: string } = { kid }) => signJwt({}, { alg: "ES256", key: privateKey, ...header }),
  };
}
const [first, second, third] = [signer("first"), signer("second"), signer("third")];
const set = (...keys: unknown[]) => JSON.stringify({ keys });

async function serveKeys(document: string | RequestListener, more: object = {}) {
  const served = { document, fetches: 0 };
  const { url, stop } = await startBackend((request, response) => {
    served.fetches++;
    if (typeof served.document === "string") response.end(served.document);
    else served.document(request, response);
  });
  const section = { verification_key_url: url, ...more };
  return { served, stop, section, ...openTokens(section) };
}

test.each([
  ["a JWK set", set(first.jwk), set(second.jwk)],
  ["one JWK", JSON.stringify(first.jwk), JSON.stringify(second.jwk)],
  ["PEM", first.pem, second.pem],
])("%s: a rotation works at once, and ends the old key's tokens", async (_name, before, after) => {
  const { tokens, served } = await serveKeys(before);
  const { token } = await tokens.issue(first.jwt());
  expect(await tokens.identify(token)).toBeDefined();
  served.document = after;
  await Promise.all(Array.from({ length: 10 }, () => tokens.issue(second.jwt())));
  expect(served.fetches).toBe(2);
  expect(await tokens.identify(token)).toBeUndefined();
});

test("a flood of unknown key IDs costs one fetch per cool-down", async () => {
  const advance = stopClocks();
  const { tokens, served } = await serveKeys(set(first.jwk));
  await tokens.issue(first.jwt());
  const forge = (n: number) => expect(tokens.issue(third.jwt({ kid: `k${n}` }))).rejects.toThrow(InvalidJwt);
  await Promise.all(Array.from({ length: 50 }, (_, n) => forge(n)));
  for (let n = 0; n < 50; n++) await forge(n);
  expect(served.fetches).toBe(2);
  served.document = set(first.jwk, second.jwk);
  advance(3000);
  await tokens.issue(second.jwt());
  expect(served.fetches).toBe(3);
});

test("known keys outlast the server, and a reload; an unknown one is then an outage", async () => {
  const { tokens, stop, section, lines } = await serveKeys(set(first.jwk), { key_cache_ttl: "1s" });
  await tokens.issue(first.jwt());
  await stop();
  await expect.poll(() => lines.join()).toContain("the known keys stay");
  tokens.configure(settingsOf({ ...section, enable_cors: true }));
  await expect(tokens.issue(first.jwt())).resolves.toHaveProperty("token");
  await expect(tokens.issue(second.jwt())).rejects.toThrow(KeysUnavailable);
});

test("a refresh that hangs holds up no known key", async () => {
  const { tokens, served, lines } = await serveKeys(set(first.jwk), { key_cache_ttl: "1s" });
  await tokens.issue(first.jwt());
  served.document = () => {};
  await expect.poll(() => served.fetches).toBeGreaterThan(1);
  await tokens.issue(first.jwt());
  expect(lines).toEqual([]);
  await expect.poll(() => lines.join()).toContain("no answer in 3s");
});

test("a key that leaves the set stops working, without any request to prompt it", async () => {
  const { tokens, served } = await serveKeys(set(first.jwk, second.jwk), { key_cache_ttl: "1s" });
  const { token } = await tokens.issue(first.jwt());
  expect(await tokens.identify(token)).toBeDefined();
  served.document = set(second.jwk);
  await expect.poll(() => tokens.identify(token)).toBeUndefined();
});

test("without a key ID every key is tried; with one, only that key", async () => {
  const { tokens } = await serveKeys(set(null, { kty: "future" }, first.jwk, second.jwk));
  await expect(tokens.issue(second.jwt({}))).resolves.toHaveProperty("token");
  await expect(tokens.issue(second.jwt({ kid: "first" }))).rejects.toThrow("signature");
});

test.each([
  ["for encryption", { ...first.jwk, use: "enc" }, first.jwt()],
  ["for other operations", { ...first.jwk, key_ops: ["encrypt"] }, first.jwt()],
  ["for another algorithm", { ...first.jwk, alg: "ES384" }, first.jwt()],
  ["that is private", first.privateJwk, first.jwt()],
  ["that is a secret", { kty: "oct", k: "c2VjcmV0" }, signJwt({}, { alg: "HS256", key: "secret" })],
])("a key %s verifies nothing", async (_name, jwk, jwt) => {
  const { tokens } = await serveKeys(set(jwk, second.jwk));
  await tokens.issue(second.jwt());
  await expect(tokens.issue(jwt)).rejects.toThrow(InvalidJwt);
});

test.each<[string, string | RequestListener]>([
  ["status 500", (_request, response) => response.writeHead(500).end(first.pem)],
  ["not a PEM", "<html>"],
  ['without a list "keys"', "{}"],
  ["larger than", first.pem + " ".repeat(2 << 20)],
])("an answer that is no key (%s) is an outage until it is mended", async (message, document) => {
  const { tokens, served, lines } = await serveKeys(document);
  await expect(tokens.issue(first.jwt())).rejects.toThrow(KeysUnavailable);
  expect(lines).toEqual([expect.stringContaining(message)]);
  served.document = first.pem;
  await expect.poll(() => tokens.issue(first.jwt())).toHaveProperty("token");
});

test("an inline key wins", async () => {
  const { tokens, served } = await serveKeys(first.pem, authentication);
  await tokens.issue(signJwt());
  await expect(tokens.issue(first.jwt())).rejects.toThrow(InvalidJwt);
  expect(served.fetches).toBe(0);
});
