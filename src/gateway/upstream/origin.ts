import type { Backend } from "../../config/schema.js";
import { escapeText } from "../routing/spelling.js";
import type { Member } from "../snapshot.js";

/** How a backend is addressed in HTTP, wherever its name leads. */
export interface Origin {
  readonly secure: boolean;
  /** A name, or an IP address without brackets. */
  readonly hostname: string;
  readonly port: number;
  /** The `Host` to send. */
  readonly host: string;
  /** Without a trailing slash. Absent: the route's own. */
  readonly basePath?: string;
  /** As a `Member` has them. Absent: 1 and 0. */
  readonly weight?: number;
  readonly tier?: number;
}

export const authorityOf = (host: string, port: number): string =>
  host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;

export function originsOf(backend: Backend): Origin[] {
  if (backend.urls.length > 0) return backend.urls.map(originOfUrl);
  const hostname = serviceHost(backend.service, backend.tag);
  return [{ secure: false, hostname, port: 80, host: hostname }];
}

export function originOfMember({ address, port, weight, tier, service }: Member, backend: Backend): Origin {
  const host = serviceHost(service ?? backend.service, backend.tag);
  return { secure: false, hostname: address, port, host, weight, tier };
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
