import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from "node:crypto";

export interface KeyObjects {
  readonly publicKey: KeyObject;
  readonly privateKey: KeyObject;
}

/**
 * Makes a key pair that is safe to use with `jose`, or to export as a JWK.
 *
 * On Node 20, a key object that comes straight from `generateKeyPairSync` shares a lock with the job that made it.
 * If the garbage collector frees that job during an export, which holds the lock, the process hangs for good. A key
 * that is imported from PEM text has no such tie.
 */
export function generateKeys(
  type: "rsa" | "rsa-pss" | "ec" | "ed25519" | "x25519",
  options: { readonly modulusLength?: number; readonly namedCurve?: string } = {},
): KeyObjects {
  // Node declares one overload for each type, and none for a choice of them.
  const pem = generateKeyPairSync(type as "ed25519", {
    ...options,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
  return { publicKey: createPublicKey(pem.publicKey), privateKey: createPrivateKey(pem.privateKey) };
}
