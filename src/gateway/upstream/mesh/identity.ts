/** What the gateway needs to take part in Consul Connect. It holds a private key, and so is in no snapshot or report. */
export interface MeshCredentials {
  readonly trustDomain: string;
  /** The datacenter that issued `cert`. */
  readonly datacenter: string;
  /** The gateway's own name in the mesh. */
  readonly service: string;
  /** In PEM, and never empty. During a change of authority there are several. */
  readonly roots: readonly string[];
  /** The leaf, followed by any intermediate and cross-signed certificates. */
  readonly cert: string;
  readonly key: string;
}

/** Who an instance in the mesh must prove to be. */
export interface MeshIdentity {
  readonly service: string;
  /** Absent: the gateway's own. */
  readonly datacenter?: string | undefined;
  /** Only Consul Enterprise has others than `default`. */
  readonly namespace?: string | undefined;
  readonly partition?: string | undefined;
}

type Domain = Pick<MeshCredentials, "trustDomain" | "datacenter">;

export function spiffeUri(identity: MeshIdentity, domain: Domain): string {
  const { service, datacenter = domain.datacenter, namespace = "default", partition = "default" } = identity;
  const path = `/ns/${namespace}/dc/${datacenter}/svc/${service}`;
  return `spiffe://${domain.trustDomain}${encodeURI(partition === "default" ? path : `/ap/${partition}${path}`)}`;
}

/** The SNI that Consul's own proxies send. A terminating gateway chooses the service by it. */
export function meshServerName(identity: MeshIdentity, domain: Domain): string {
  const { service, datacenter = domain.datacenter, namespace = "default", partition = "default" } = identity;
  const place = partition === "default" ? `${datacenter}.internal` : `${partition}.${datacenter}.internal-v1`;
  return `${service}.${namespace}.${place}.${domain.trustDomain}`;
}

/** Node writes an entry that holds a comma as JSON with the comma escaped, so no entry can pose as two. */
export const urisIn = (subjectAltName = ""): string[] =>
  subjectAltName.split(", ").flatMap((entry) => (entry.startsWith("URI:") ? entry.slice(4) : []));
