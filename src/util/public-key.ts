import { createPublicKey, type KeyObject, X509Certificate } from "node:crypto";

const BLOCK = /-----BEGIN ((?:RSA )?PUBLIC KEY|CERTIFICATE)-----([^-]*)-----END \1-----/;
const BASE64 = /^[\w+/-]+={0,2}$/;

const READERS: Record<string, (key: Buffer) => KeyObject> = {
  "PUBLIC KEY": (key) => createPublicKey({ key, format: "der", type: "spki" }),
  "RSA PUBLIC KEY": (key) => createPublicKey({ key, format: "der", type: "pkcs1" }),
  CERTIFICATE: (der) => new X509Certificate(der).publicKey,
};

const CURVES: Record<string, string> = { prime256v1: "ES256", secp384r1: "ES384", secp521r1: "ES512" };
const PSS = ["PS256", "PS384", "PS512"];
const LEAST_RSA_BITS = 1024;

/** The JWS algorithms (RFC 7518, 3.1) that a public key may verify: none, if it is of no use for JWTs. */
export function algorithmsOf({
  asymmetricKeyType: type,
  asymmetricKeyDetails: details,
}: KeyObject): string[] {
  if (type === "ed25519") return ["EdDSA", "Ed25519"];
  const forCurve = CURVES[details?.namedCurve ?? ""];
  if (forCurve) return [forCurve];
  if ((details?.modulusLength ?? 0) < LEAST_RSA_BITS) return [];
  if (type === "rsa") return ["RS256", "RS384", "RS512", ...PSS];
  return type === "rsa-pss" ? PSS : [];
}

/** Environment variables and templates turn line breaks into `\n` or spaces, or lose them. */
const withoutBreaks = (text: string): string => text.replace(/\\+[nr]|\s/g, "");

function toPem(text: string): string {
  const packed = withoutBreaks(text);
  return !text.includes("-----") && BASE64.test(packed) ? Buffer.from(packed, "base64").toString() : text;
}

/** The first public key or certificate in a PEM text, plain or in base64. Errors never quote the text. */
export function parseInlineKey(text: string): KeyObject {
  const pem = toPem(text);
  if (pem.includes("PRIVATE KEY-----")) {
    throw new Error("is a private key; give its public half (openssl pkey -pubout)");
  }
  const [, label = "", content = ""] = BLOCK.exec(pem) ?? [];
  const read = READERS[label];
  if (!read) throw new Error("is not a PEM public key or certificate, plain or in base64");
  let key: KeyObject;
  try {
    key = read(Buffer.from(withoutBreaks(content), "base64"));
  } catch {
    throw new Error(`holds a PEM block "${label}" that is damaged`);
  }
  if (algorithmsOf(key).length === 0) {
    throw new Error(`must be RSA of ${LEAST_RSA_BITS} bits or more, EC (P-256, P-384, P-521) or Ed25519`);
  }
  return key;
}
