import { X509Certificate } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createSecureContext, rootCertificates, type SecureContext } from "node:tls";

/** Where systems keep their bundle of authorities. The first that exists counts. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/pki/tls/cacert.pem",
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
  "/etc/ssl/cert.pem",
];
const SYSTEM_FOLDERS = ["/etc/ssl/certs", "/etc/pki/tls/certs"];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** PEM text, as read from the files that a setting names. */
export interface ClientContextOptions {
  /** The only authorities to trust. Absent: those of Node.js and of the system. */
  readonly ca?: string | Buffer;
  /** Trusts `ca` beside the authorities of Node.js and of the system, and not in their place. */
  readonly keepSystem?: boolean;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
}

let defaultContext: SecureContext | undefined;
let systemAuthorities: readonly string[] | undefined;

/**
 * The `secureContext` for every TLS connection that we open. Each trusted certificate ends a chain, whether it is
 * a root or not, so it is enough to name the authority that issued the server's certificate.
 */
export function clientContext({ ca, keepSystem, cert, key }: ClientContextOptions = {}): SecureContext {
  if (ca !== undefined && !keepSystem)
    return createSecureContext({ ca, cert, key, allowPartialTrustChain: true });
  if ((ca ?? cert ?? key) !== undefined) return withSystemAuthorities({ ca, cert, key });
  defaultContext ??= withSystemAuthorities({});
  return defaultContext;
}

/** The option `ca` would replace Node's own authorities. Adding to the native context keeps them. */
function withSystemAuthorities({ ca, cert, key }: ClientContextOptions): SecureContext {
  const secureContext = createSecureContext({ cert, key, allowPartialTrustChain: true });
  const native: { addCACert(pem: string | Buffer): void } = secureContext.context;
  systemAuthorities ??= readSystemAuthorities(process.env);
  for (const pem of systemAuthorities) native.addCACert(pem);
  if (ca !== undefined) native.addCACert(ca);
  return secureContext;
}

/** `SSL_CERT_FILE` replaces the system's bundle and `SSL_CERT_DIR` its folders, as in OpenSSL and Go. */
function readSystemAuthorities({
  SSL_CERT_FILE,
  SSL_CERT_DIR,
  NODE_EXTRA_CA_CERTS,
}: NodeJS.ProcessEnv): string[] {
  const bundle = SSL_CERT_FILE || SYSTEM_BUNDLES.find(isFile);
  const folders = SSL_CERT_DIR ? SSL_CERT_DIR.split(delimiter) : SYSTEM_FOLDERS;
  // Some versions of Node leave the extra authorities out of a context that has a store of its own.
  const files = [bundle, NODE_EXTRA_CA_CERTS, ...folders.flatMap(entriesOf)];
  const found = new Map<string, string>();
  for (const file of files) for (const pem of certificatesIn(file)) found.set(withoutSpaces(pem), pem);
  // Parsing is slow, so certificates that Node already bundles are skipped. Most of a system's are among them.
  for (const pem of usesBundledRoots() ? rootCertificates : []) found.delete(withoutSpaces(pem));
  return [...found.values()].filter(isCertificate);
}

const withoutSpaces = (pem: string): string => pem.replace(/\s+/g, "");

function usesBundledRoots(): boolean {
  const flags = `${process.execArgv.join(" ")} ${process.env.NODE_OPTIONS}`;
  return !/--use[-_]openssl[-_]ca/.test(flags);
}

/** The system's trust store is not under our control: its files may be missing, unreadable or not certificates. */
function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

const isFile = (path: string): boolean => orElse(false, () => statSync(path).isFile());

const isCertificate = (pem: string): boolean => orElse(false, () => Boolean(new X509Certificate(pem)));

const entriesOf = (folder: string): string[] =>
  orElse([], () => readdirSync(folder).map((name) => join(folder, name)));

function certificatesIn(file: string | undefined): string[] {
  if (!file || !isFile(file)) return [];
  return orElse([], () => readFileSync(file, "latin1").match(CERTIFICATE) ?? []);
}
