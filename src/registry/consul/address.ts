import { unescape as percentDecode } from "node:querystring";

/** The parts that an address states. */
export interface ConsulAddress {
  readonly scheme?: "http" | "https";
  /** Without brackets. */
  readonly host?: string;
  readonly port?: number;
  readonly socketPath?: string;
  readonly pathPrefix?: string;
  readonly auth?: string;
}

const DEFAULT_PORTS = { http: 80, https: 443 };
const FORM =
  /^(?:(?<scheme>https?):\/\/)?(?:(?<auth>[^/]*)@)?(?<host>\[[\da-f:.]+\]|[\w.-]*)(?::(?<port>\d+))?(?<path>\/[\w.~%/-]*)?$/i;

/** Reads `[http[s]://][user:password@]host[:port][/path]` or `unix://path`. `source` names it in the error. */
export function parseAddress(text: string, source: string): ConsulAddress {
  const socketPath = /^unix:\/\/(.+)$/.exec(text)?.[1];
  if (socketPath) return { socketPath };

  const parts = FORM.exec(text.trim())?.groups;
  const scheme = parts?.scheme?.toLowerCase() as ConsulAddress["scheme"];
  const port = parts?.port ? Number(parts.port) : scheme && DEFAULT_PORTS[scheme];
  if (!parts || !(parts.host || parts.port) || port === 0 || (port ?? 0) > 65535) {
    const shown = JSON.stringify(text.replace(/^(\w+:\/\/)?.*@/s, "$1").replace(/\?.*/s, "?…"));
    throw new Error(`${source} ${shown} must be host:port, an http:// or https:// URL, or unix:///path`);
  }
  return {
    scheme,
    host: parts.host?.replace(/^\[(.*)\]$/, "$1") || undefined,
    port,
    pathPrefix: parts.path?.replace(/\/+$/, ""),
    auth: parts.auth && percentDecode(parts.auth),
  };
}
