import { createPrivateKey, generateKeyPairSync } from "node:crypto";

/** A public key as PEM text, and its private key. For why that is imported, see src/util/key-generation.ts. */
export function signingKeys(type, options) {
  const { publicKey, privateKey } = generateKeyPairSync(type, {
    ...options,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
  return { publicKey, privateKey: createPrivateKey(privateKey) };
}
