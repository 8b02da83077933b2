import { KeyObject, webcrypto } from "node:crypto";
import { writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import {
  BasicConstraintsExtension,
  SubjectAlternativeNameExtension,
  X509CertificateGenerator,
} from "@peculiar/x509";
import { tempDir } from "./gateway.js";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const RSA = {
  name: "RSASSA-PKCS1-v1_5",
  modulusLength: 2048,
  publicExponent: Uint8Array.of(1, 0, 1),
  hash: "SHA-256",
};
const DAY_MS = 86_400_000;

const newKeys = (rsa = false) =>
  webcrypto.subtle.generateKey(rsa ? RSA : ALGORITHM, true, ["sign", "verify"]);

interface Signer {
  issuer: string;
  signingKey: webcrypto.CryptoKey;
}

/** A certificate authority for one test: a root, or one below `parent`. Everything comes as PEM text and as a file. */
export async function createAuthority(parent?: { signer: Signer }) {
  const dir = tempDir();
  let files = 0;
  const save = (pem: string) => {
    const file = join(dir, `${files++}.pem`);
    writeFileSync(file, pem);
    return file;
  };
  const ownKeys = await newKeys();
  const issuer = `CN=Test authority ${webcrypto.randomUUID()}`;
  const signer: Signer = { issuer, signingKey: ownKeys.privateKey };
  const signed = {
    ...signer,
    signingAlgorithm: ALGORITHM,
    notBefore: new Date(Date.now() - 2 * DAY_MS),
    notAfter: new Date(Date.now() + DAY_MS),
  };
  const template = {
    ...signed,
    subject: issuer,
    publicKey: ownKeys.publicKey,
    extensions: [new BasicConstraintsExtension(true, undefined, true)],
  };
  const own = await X509CertificateGenerator.create({ ...template, ...parent?.signer });
  const ca = own.toString("pem");

  return {
    signer,
    ca,
    caFile: save(ca),
    /** This authority's certificate as `other` signs it, which lets those that trust only `other` accept its own. */
    async crossSignedBy(other: { signer: Signer }) {
      return (await X509CertificateGenerator.create({ ...template, ...other.signer })).toString("pem");
    },
    /** A certificate for host names, IP addresses and URIs, good for a server or a client. Its key is EC, or RSA. */
    async issue(names: string[], { expired = false, rsa = false } = {}) {
      const keys = await newKeys(rsa);
      const alternatives = names.map(
        (value) => ({ type: isIP(value) ? "ip" : value.includes("://") ? "url" : "dns", value }) as const,
      );
      const certificate = await X509CertificateGenerator.create({
        ...signed,
        ...(expired && { notAfter: new Date(Date.now() - DAY_MS) }),
        subject: `CN=${names[0]}`,
        publicKey: keys.publicKey,
        extensions: [new SubjectAlternativeNameExtension(alternatives)],
      });
      const cert = certificate.toString("pem");
      const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }).toString();
      return { cert, key, certFile: save(cert), keyFile: save(key) };
    },
  };
}
