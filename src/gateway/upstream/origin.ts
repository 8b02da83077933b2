import type { Backend } from "../../config/schema.js";
import { escapeText } from "../routing/spelling.js";
import type { Member } from "../snapshot.js";
import type { MeshIdentity } from "./mesh/identity.js";

/** How a backend is addressed in HTTP, whichever IP addresses its name resolves to. */
export interface Origin {
  readonly secure: boolean;
  /** A name, or an IP address without brackets. */
  readonly hostname: string;
  readonly port: number;
  /** The `Host` to send. */
  readonly host: string;
  /**
   * With TLS, the certificate must bear one of these names, and the first is sent as SNI. The default is `hostname`.
   */
  readonly certificateNames?: readonly string[];
  /** In Consul Connect, the identity that takes the place of those names. */
  readonly mesh?: MeshIdentity;
  /** It has no trailing slash. The default is the route's base path. */
  readonly basePath?: string;
  /** Copied from the `Member`. The default weight is 1 and the default tier is 0. */
  readonly weight?: number;
  readonly tier?: number;
  readonly canaryShare?: number | undefined;
  readonly exactWeight?: true | undefined;
}

export const authorityOf = (host: string, port: number): string =>
  host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;

export function originsOf(backend: Backend): Origin[] {
  if (backend.urls.length > 0) return backend.urls.map(originOfUrl);
  const hostname = serviceHost(backend.service, backend.tag);
  return [originOfService(backend, backend.service, hostname, backend.scheme === "https" ? 443 : 80)];
}

export function originOfMember(member: Member, backend: Backend): Origin {
  const { address, port, weight, tier, service, canaryShare, exactWeight, hostIsAddress, mesh } = member;
  // A spread here would give each origin a hidden class of its own in V8.
  return Object.assign(
    originOfService(backend, service ?? backend.service, address, port),
    { weight, tier },
    canaryShare !== undefined && { canaryShare },
    exactWeight && { exactWeight },
    hostIsAddress && { host: authorityOf(address, port) },
    mesh && { mesh },
  );
}

function originOfService(
  backend: Backend,
  service: string | undefined,
  hostname: string,
  port: number,
): Origin {
  const host = serviceHost(service, backend.tag);
  if (backend.connect) return { secure: true, hostname, port, host };
  if (backend.scheme !== "https") return { secure: false, hostname, port, host };
  // Certificates are issued to a service, or else to the machine that it runs on.
  const certificateNames = [...new Set([host, serviceHost(service, undefined), hostname])];
  return { secure: true, hostname, port, host, certificateNames };
}

export function usesTls({ urls, scheme, connect }: Backend): boolean {
  if (connect) return true;
  return urls.length > 0 ? urls.some((url) => new URL(url).protocol === "https:") : scheme === "https";
}

/** A registry takes any text as a name; what a `Host` cannot hold is escaped (RFC 3986, 3.2.2). */
function serviceHost(service: string | undefined, tag: string | undefined): string {
  return `${tag ? `${tag}.` : ""}${service}.service.consul`.replace(/[^\w.~-]+/g, escapeText);
}

function originOfUrl(text: string): Origin {
  const url = new URL(text);
  const secure = url.protocol === "https:";
  return {
    secure,
    hostname: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port || (secure ? 443 : 80)),
    host: url.host,
    basePath: url.pathname.replace(/\/+$/, ""),
  };
}

/** Whether a lower-case `host:port` is `[tag.]service.service[.datacenter].consul` on any port. */
export function namesService(authority: string, service: string): boolean {
  const name = /^(.+)\.service(?:\.[^.]+)?\.consul\.?:\d+$/.exec(authority)?.[1];
  return name !== undefined && `.${name}`.endsWith(`.${service.toLowerCase()}`);
}

/** The `Authorization` value for a backend that wants basic authentication (RFC 7617). */
export function basicAuthorization({ username, password }: Backend): string | undefined {
  if (username === undefined && password === undefined) return undefined;
  return `Basic ${Buffer.from(`${username ?? ""}:${password ?? ""}`).toString("base64")}`;
}

/** Names the server that a URL leads to, alike for its usual spellings: a Consul service by its name, else `host:port`. */
export function serverOfUrl(text: string): string {
  const { hostname, port, protocol } = new URL(text);
  const name = hostname.replace(/\.$/, "");
  const service = /([^.]+)\.service\.(?:[^.]+\.)?consul$/.exec(name)?.[1];
  const host = name === "localhost" || name === "[::1]" ? "127.0.0.1" : name;
  return service ?? `${host}:${port || (protocol === "https:" ? 443 : 80)}`;
}
