import { constants, createHmac, type KeyObject, sign } from "node:crypto";
import { generateKeys } from "../../src/util/key-generation.js";

type Claims = Record<string, unknown>;

/** The identity provider's RSA keys, new for each test file. */
export const keys = generateKeys("rsa", { modulusLength: 2048 });

export const pemOf = (key: KeyObject) => key.export({ type: "spki", format: "pem" }).toString();
export const publicKeyPem = pemOf(keys.publicKey);

/** An `authentication` section that trusts `signJwt`. Spread it to add more. */
export const authentication = { mode: "rest", verification_key: publicKeyPem };

/** A value for `exp` or `nbf`. */
export const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;

export interface Signing {
  alg?: string;
  /** A private key, or the secret for HMAC. */
  key?: KeyObject | string;
  kid?: string;
}

function signatureOf(data: Buffer, alg: string, key: KeyObject | string) {
  const hash = `sha${alg.slice(2)}`;
  if (alg === "none") return Buffer.alloc(0);
  if (typeof key === "string") return createHmac(hash, key).update(data).digest();
  if (alg === "EdDSA") return sign(null, data, key);
  const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  return sign(hash, data, { key, dsaEncoding: "ieee-p1363", ...(alg.startsWith("PS") && pss) });
}

/** Signed without the gateway's JWT library. It is alice's for an hour, unless `claims` say otherwise. */
export function signJwt(claims: Claims = {}, { alg = "RS256", key = keys.privateKey, kid }: Signing = {}) {
  const signed = [
    { alg, typ: "JWT", kid },
    { sub: "alice", exp: inSeconds(3600), ...claims },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  return `${signed}.${signatureOf(Buffer.from(signed), alg, key).toString("base64url")}`;
}

/** Stores a JWT through the admin API, under a random token or under `name`. */
export async function putToken(gateway: { adminUrl: string }, claims: Claims = {}, name?: string) {
  const jwt = signJwt(claims);
  const response = await fetch(`${gateway.adminUrl}/tokens${name ? `/${encodeURIComponent(name)}` : ""}`, {
    method: name ? "PUT" : "POST",
    headers: { "Content-Type": "application/jwt" },
    body: jwt,
  });
  if (!response.ok) throw new Error(`The token was refused: ${response.status} ${await response.text()}`);
  const { token } = (await response.json()) as { token: string };
  return { token, jwt, headers: { Authorization: `Bearer ${token}` } };
}
