import { X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import { type MeshCredentials, urisIn } from "../../gateway/upstream/mesh/identity.js";
import { follow } from "../../registry/follow.js";
import type { MeshLeaf, MeshRoots } from "../../registry/model.js";
import { type MeshApi, type Read, RegistryError } from "../../registry/port.js";
import { messageOf } from "../../util/log.js";

export interface MeshListener {
  /** The first credentials, and each change. */
  onCredentials(credentials: MeshCredentials, expiresAt: number): void;
  /** `what` names the query. */
  onError(what: string, error: Error): void;
  /** A query has succeeded. This is called for each one, not only after a failure. */
  onWorking(what: string): void;
}

type RootsPart = Pick<MeshCredentials, "trustDomain" | "roots">;
type LeafPart = Pick<MeshCredentials, "datacenter" | "cert" | "key"> & { readonly expiresAt: number };

/** An answer that the workers could not use is an error, so that the last good one stays in force. */
function readRoots({ TrustDomain, Roots }: MeshRoots): RootsPart {
  const roots = (Roots ?? []).map(({ RootCert }) => RootCert);
  if (!TrustDomain || roots.length === 0) throw new Error("the mesh has no certificate authority yet");
  try {
    for (const root of roots) new X509Certificate(root);
  } catch (error) {
    throw new Error(`a root is no certificate (${messageOf(error)})`);
  }
  return { trustDomain: TrustDomain.toLowerCase(), roots };
}

function readLeaf({ CertPEM: cert, PrivateKeyPEM: key }: MeshLeaf): LeafPart {
  try {
    if (!key) throw new Error("the key is empty");
    createSecureContext({ cert, key });
    const { subjectAltName, validTo } = new X509Certificate(cert);
    const datacenter = /\/dc\/([^/]+)\/svc\//.exec(urisIn(subjectAltName)[0] ?? "")?.[1];
    if (datacenter === undefined) throw new Error("it has no identity of a service");
    return { cert, key, datacenter, expiresAt: Date.parse(validTo) };
  } catch (error) {
    throw new Error(`the certificate and its key cannot be used (${messageOf(error)})`);
  }
}

/** Follows the mesh's roots and the gateway's own certificate, with one blocking query each, until `signal` aborts. */
export function watchMesh(api: MeshApi, service: string, listener: MeshListener, signal: AbortSignal): void {
  let roots: RootsPart | undefined;
  let leaf: LeafPart | undefined;
  let told: MeshCredentials | undefined;

  const watch = <T>(what: string, right: string, read: Read<T>, take: (value: T) => void): void =>
    void follow(read, {
      signal,
      onResult({ value }) {
        take(value);
        listener.onWorking(what);
        if (!roots || !leaf) return;
        const { expiresAt, ...own } = leaf;
        const credentials = { service, ...roots, ...own };
        if (isDeepStrictEqual(credentials, told)) return;
        told = credentials;
        listener.onCredentials(credentials, expiresAt);
      },
      onError(error) {
        const isDenied =
          error instanceof RegistryError && (error.status === 403 || /Permission denied/.test(error.message));
        const advice = `; the token (consul.token or CONSUL_HTTP_TOKEN) needs ${right}`;
        listener.onError(what, isDenied ? new Error(error.message + advice) : error);
      },
    });

  const name = JSON.stringify(service);
  watch(
    "the roots of Consul Connect",
    "to be valid",
    (query) => api.roots(query),
    (value) => {
      roots = readRoots(value);
    },
  );
  watch(
    `the Connect certificate of ${name}`,
    `service:write on ${name}`,
    (query) => api.leaf(service, query),
    (value) => {
      leaf = readLeaf(value);
    },
  );
}
