import type { Backend } from "../../config/schema.js";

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
}

export const authorityOf = (host: string, port: number): string =>
  host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;

export function originsOf(backend: Backend): Origin[] {
  if (backend.urls.length > 0) return backend.urls.map(originOfUrl);
  const hostname = `${backend.tag ? `${backend.tag}.` : ""}${backend.service}.service.consul`;
  return [{ secure: false, hostname, port: 80, host: hostname }];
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
