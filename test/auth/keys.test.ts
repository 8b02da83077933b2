import { createPublicKey, generateKeyPairSync } from "node:crypto";
import { describe, expect, test } from "vitest";
import { InvalidJwt } from "../../src/stages/auth/tokens.js";
import { parseInlineKey } from "../../src/util/public-key.js";
import { createAuthority } from "../support/certificates.js";
import { authentication, inSeconds, keys, pemOf, publicKeyPem, signJwt } from "../support/identity.js";
import { openTokens } from "../support/tokens.js";

const ec = (namedCurve: string) => generateKeyPairSync("ec", { namedCurve });
const base64 = (text: string) => Buffer.from(text).toString("base64");
const weak = generateKeyPairSync("rsa", { modulusLength: 1024 });
const privatePem = keys.privateKey.export({ type: "pkcs8", format: "pem" }).toString();

describe("inline keys", () => {
  test.each([
    ["SPKI", publicKeyPem],
    ["PKCS#1", keys.publicKey.export({ type: "pkcs1", format: "pem" }).toString()],
    ["base64", base64(publicKeyPem)],
    ["wrapped base64", base64(publicKeyPem).replace(/.{76}/g, "$&\n")],
    ["CRLF", publicKeyPem.replaceAll("\n", "\r\n")],
    ["literal \\n", publicKeyPem.replaceAll("\n", "\\n")],
    ["spaces for line breaks", publicKeyPem.replaceAll("\n", " ")],
    ["no line breaks", publicKeyPem.replaceAll("\n", "")],
  ])("%s", (_name, text) => {
    expect(parseInlineKey(text).equals(keys.publicKey)).toBe(true);
  });

  test("a chain of certificates gives the first one's key", async () => {
    const authority = await createAuthority();
    const { cert, key } = await authority.issue(["idp.test"]);
    expect(parseInlineKey(`${cert}\n${authority.ca}`).equals(createPublicKey(key))).toBe(true);
  });

  test.each([
    ["a private key", privatePem, /private key/],
    ["one in base64", base64(privatePem), /private key/],
    ["a word", "secret", /not a PEM/],
    ["a lost line", publicKeyPem.replace(/\n.*/, ""), /damaged/],
    ["another curve", pemOf(ec("secp256k1").publicKey), /P-256/],
    ["a key that cannot sign", pemOf(generateKeyPairSync("x25519").publicKey), /Ed25519/],
  ])("%s is refused", (_name, text, message) => {
    expect(() => parseInlineKey(text)).toThrow(message);
  });
});

describe("verification", () => {
  test.each([
    ["RS256 RS384 RS512 PS256 PS384 PS512", keys],
    ["RS256 RS512 PS256", weak],
    ["PS256", generateKeyPairSync("rsa-pss", { modulusLength: 1024 })],
    ["ES256", ec("P-256")],
    ["ES384", ec("P-384")],
    ["ES512", ec("P-521")],
    ["EdDSA", generateKeyPairSync("ed25519")],
  ])("%s (%#): good JWTs pass, changed and expired ones do not", async (algorithms, pair) => {
    const { tokens } = openTokens({ verification_key: pemOf(pair.publicKey) });
    for (const alg of algorithms.split(" ")) {
      const signing = { alg, key: pair.privateKey };
      const jwt = signJwt({}, signing);
      expect((await tokens.identify((await tokens.issue(jwt)).token))?.claims.sub).toBe("alice");
      const changed = jwt.replace(/\..*\./, `.${signJwt({ sub: "root" }).split(".")[1]}.`);
      await expect(tokens.issue(changed)).rejects.toThrow("the signature is wrong");
      await expect(tokens.issue(signJwt({ exp: 1 }, signing))).rejects.toThrow("expired");
    }
  });

  test("only a weak key is warned of", () => {
    expect(openTokens({ verification_key: pemOf(weak.publicKey) }).lines.join()).toContain("2048 bits");
    expect(openTokens(authentication).lines).toEqual([]);
  });

  test.each(["HS256", "HS384", "HS512"])("%s with the secret alone", async (alg) => {
    const { tokens } = openTokens({ verification_secret: "sécret" });
    await expect(tokens.issue(signJwt({}, { alg, key: "sécret" }))).resolves.toHaveProperty("token");
    await expect(tokens.issue(signJwt({}, { alg, key: "other" }))).rejects.toThrow(InvalidJwt);
    await expect(tokens.issue(signJwt())).rejects.toThrow(InvalidJwt);
  });

  const good = { iss: "idp", aud: ["other", "api"] };
  test.each([
    ["alg: none", signJwt(good, { alg: "none" }), "not signed"],
    ["HS256 with the public key", signJwt(good, { alg: "HS256", key: publicKeyPem }), "no verification key"],
    ["another family", signJwt(good, { alg: "ES256", key: ec("P-256").privateKey }), "no verification key"],
    ["no signature", signJwt(good).replace(/[^.]*$/, ""), "signature"],
    ["nbf ahead", signJwt({ ...good, nbf: inSeconds(600) }), "not valid yet"],
    ["exp as text", signJwt({ ...good, exp: "never" }), '"exp"'],
    ["another issuer", signJwt({ ...good, iss: "else" }), '"iss"'],
    ["no audience", signJwt({ iss: "idp" }), '"aud"'],
    ["a line break inside", signJwt(good).replace(/.{9}$/, "\r\n$&"), "not a JWT"],
    ["a header that is no JSON", "a.b.c", "not a JWT"],
    ["a huge one", signJwt({ ...good, filler: "x".repeat(70_000) }), "longer"],
  ])("%s is refused, at issue and when it is found in the store", async (_name, jwt, reason) => {
    const { tokens, store } = openTokens({ ...authentication, issuer: "idp", audience: "api" });
    await expect(tokens.issue(signJwt(good))).resolves.toHaveProperty("token");
    await expect(tokens.issue(jwt)).rejects.toThrow(reason);
    await store.putToken({ token: "planted", jwt, applications: [] }, undefined);
    expect(await tokens.identify("planted")).toBeUndefined();
  });
});
