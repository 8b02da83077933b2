/**
 * The registry's records, in the shape and spelling of Consul's HTTP API. Answers may hold more fields than
 * are named here; they are kept, since watch handlers and templates see them.
 */

export type CheckStatus = "passing" | "warning" | "critical";

export interface Versioned {
  readonly CreateIndex: number;
  readonly ModifyIndex: number;
}

export interface KvEntry extends Versioned {
  readonly Key: string;
  /** In base64; null when it is empty. */
  readonly Value: string | null;
  /** It has 64 bits, and is a bigint exactly where a number would lose digits. */
  readonly Flags: number | bigint;
  readonly LockIndex: number;
  readonly Session?: string;
}

export interface Node extends Versioned {
  readonly ID: string;
  readonly Node: string;
  readonly Address: string;
  readonly Datacenter: string;
  readonly TaggedAddresses: Readonly<Record<string, string>> | null;
  readonly Meta: Readonly<Record<string, string>> | null;
}

export interface Weights {
  readonly Passing: number;
  readonly Warning: number;
}

/** One instance. Its ID is unique only on its node. */
export interface Service {
  /** Absent or empty for an ordinary service; else such as `connect-proxy`. */
  readonly Kind?: string;
  readonly ID: string;
  readonly Service: string;
  readonly Tags: readonly string[] | null;
  /** Empty: the node's. */
  readonly Address: string;
  readonly Port?: number;
  /** Since Consul 1.22, an instance may have several named ports in place of `Port`. */
  readonly Ports?:
    | readonly { readonly Name: string; readonly Port: number; readonly Default?: boolean }[]
    | null;
  /** A Unix socket on the instance's node, in place of an address and a port. */
  readonly SocketPath?: string;
  readonly Meta: Readonly<Record<string, string>> | null;
  readonly Weights?: Weights;
  /** For a `connect-proxy`: what it stands in front of. */
  readonly Proxy?: {
    readonly DestinationServiceName?: string;
    readonly DestinationServiceID?: string;
  } | null;
  readonly Connect?: { readonly Native?: boolean } | null;
  /** Consul Enterprise alone has these. */
  readonly Namespace?: string;
  readonly Partition?: string;
  readonly CreateIndex?: number;
  readonly ModifyIndex?: number;
}

export interface Check extends Versioned {
  readonly Node: string;
  readonly CheckID: string;
  readonly Name: string;
  readonly Status: CheckStatus;
  readonly Notes: string;
  readonly Output: string;
  /** Empty for a check of the node. */
  readonly ServiceID: string;
  readonly ServiceName: string;
  readonly ServiceTags: readonly string[] | null;
}

/** An instance with its node, and the checks of both. */
export interface ServiceHealth {
  readonly Node: Node;
  readonly Service: Service;
  readonly Checks: readonly Check[];
}

export interface NodeServices {
  readonly Node: Node;
  /** By ID. */
  readonly Services: Readonly<Record<string, Service>>;
}

/** The authorities of Consul Connect. */
export interface MeshRoots {
  readonly TrustDomain: string;
  readonly Roots: readonly { readonly RootCert: string }[] | null;
}

/** A service's certificate in Consul Connect. */
export interface MeshLeaf {
  readonly CertPEM: string;
  readonly PrivateKeyPEM: string;
}

export interface UserEvent {
  readonly ID: string;
  readonly Name: string;
  /** In base64. */
  readonly Payload: string | null;
  readonly LTime: number;
}

/** Durations are Go's, such as `10s`. */
export interface CheckDefinition {
  readonly CheckID?: string;
  readonly Name?: string;
  readonly Notes?: string;
  readonly Status?: CheckStatus;
  readonly HTTP?: string;
  readonly TCP?: string;
  readonly TTL?: string;
  readonly Interval?: string;
  readonly Timeout?: string;
  readonly DeregisterCriticalServiceAfter?: string;
}

export interface Registration {
  readonly Name: string;
  readonly ID?: string;
  readonly Tags?: readonly string[];
  readonly Address?: string;
  readonly Port?: number;
  readonly Meta?: Readonly<Record<string, string>>;
  readonly Weights?: Weights;
  readonly Check?: CheckDefinition;
  readonly Checks?: readonly CheckDefinition[];
}

export const bytesOf = (entry: KvEntry): Buffer => Buffer.from(entry.Value ?? "", "base64");

export const addressOf = ({ Service, Node }: ServiceHealth): string => Service.Address || Node.Address;

/** `Port`, or else the default among `Ports`. Undefined if the instance names none. */
export const portOf = ({ Port, Ports }: Service): number | undefined =>
  Port || (Ports?.find(({ Default }) => Default) ?? Ports?.[0])?.Port || undefined;

/** The worst status among the checks. Maintenance is a critical check. */
export function statusOf(checks: readonly Check[]): CheckStatus {
  if (checks.some(({ Status }) => Status !== "passing" && Status !== "warning")) return "critical";
  return checks.some(({ Status }) => Status === "warning") ? "warning" : "passing";
}
