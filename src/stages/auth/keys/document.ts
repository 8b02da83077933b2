import { createPublicKey, type JsonWebKey, type KeyObject, X509Certificate } from "node:crypto";
import type { Log } from "../../../util/log.js";
import { algorithmsOf, parseInlineKey } from "../../../util/public-key.js";
import { isWeak, type Key } from "./key.js";

export function pemKey(text: string): Key {
  const material = parseInlineKey(text);
  return { material, algorithms: algorithmsOf(material) };
}

/** What a key URL serves: PEM, a JWK set or one JWK. Throws for anything else. */
export function parseKeyDocument(text: string): Key[] {
  if (!text.trimStart().startsWith("{")) return [pemKey(text)];
  let document: JsonWebKey;
  try {
    document = JSON.parse(text.trim());
  } catch {
    throw new Error("is not valid JSON");
  }
  const members: unknown = document.kty === undefined ? document.keys : [document];
  if (!Array.isArray(members)) throw new Error('is JSON without a list "keys"');
  return members.flatMap((member) => fromJwk(member) ?? []);
}

/** A member that is not understood is skipped, and the others still count (RFC 7517, 5). */
function fromJwk(jwk: JsonWebKey | null): Key | undefined {
  // Whoever can read the URL could sign with a secret or a private key that it serves.
  if (!jwk || jwk.kty === "oct" || jwk.d !== undefined) return undefined;
  if (jwk.use !== undefined && jwk.use !== "sig") return undefined;
  if (Array.isArray(jwk.key_ops) && !jwk.key_ops.includes("verify")) return undefined;
  const material = materialOf(jwk);
  if (!material) return undefined;
  const algorithms = algorithmsOf(material).filter((name) => jwk.alg === undefined || jwk.alg === name);
  if (algorithms.length === 0) return undefined;
  return { material, algorithms, ...(typeof jwk.kid === "string" && { id: jwk.kid }) };
}

function materialOf(jwk: JsonWebKey): KeyObject | undefined {
  try {
    if (jwk.n === undefined && jwk.x === undefined && Array.isArray(jwk.x5c)) {
      return new X509Certificate(Buffer.from(String(jwk.x5c[0]), "base64")).publicKey;
    }
    return createPublicKey({ key: jwk, format: "jwk" });
  } catch {
    return undefined;
  }
}

export function warnOfWeakKeys(keys: readonly Key[], log: Log): void {
  if (keys.some(isWeak)) {
    log.warn(
      "a verification key is RSA of fewer than 2048 bits; it works, but is weak and should be replaced",
    );
  }
}
