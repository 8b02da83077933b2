/** Reads the first word of a tag, which Fabio calls the source: `host:port/path`, with any part left out. */

import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { HOST_NAME, pathFault } from "../../config/schema/values.js";
import { globToRegex, isGlob } from "./glob.js";

export interface FabioSource {
  /** In lower case, and perhaps a glob. Empty: every host. */
  readonly host: string;
  readonly port?: number | undefined;
  /** It starts with a slash. */
  readonly path: string;
}

const MAX_HOST_LENGTH = 253;
const VARIABLE = /\$(?:\{(\w*)\}|(\w+))/g;

export const withDatacenter = (source: string, datacenter: string): string =>
  source.replace(VARIABLE, (whole, braced, bare) => ((braced ?? bare) === "DC" ? datacenter : whole));

/** One spelling for all that mean the same, such as `Shop.example.com` and `shop.example.com/`. */
export function spell({ host, port, path }: FabioSource): string {
  if (port === undefined) return host + path;
  return `${host}:${port}${host === "" && path === "/" ? "" : path}`;
}

function readHost(written: string): string | undefined {
  const host = written.toLowerCase().replace(/(?<=.)\.$/, "");
  if (host.length > MAX_HOST_LENGTH || host.endsWith(".")) return undefined;
  if (host === "") return host;
  if (/^\[.*\]$/.test(host) && isIP(host.slice(1, -1)) === 6) return domainToASCII(host) || undefined;
  if (isGlob(host)) return globToRegex(host) === undefined ? undefined : host;
  const ascii = /^[\p{L}\p{M}\p{N}._-]+$/u.test(host) && /[^ -~]/.test(host) ? domainToASCII(host) : host;
  return HOST_NAME.test(ascii) && !ascii.endsWith(".") ? ascii : undefined;
}

/** Gives the fault as text if the source cannot be read. */
export function readSource(text: string): FabioSource | string {
  if (text === "") return 'it names no route; write a path or a host after the prefix, such as "/shop"';
  if (/^[a-z]+:\/\//i.test(text)) return 'it starts with a scheme; write "host/path" alone';
  // Fabio would put nothing in its place, and so publish the service where nobody meant it to be.
  const [variable] = text.match(VARIABLE) ?? [];
  if (variable !== undefined) return `${variable} has no value; the only variable is $DC`;
  const slash = text.indexOf("/");
  const authority = slash < 0 ? text : text.slice(0, slash);
  const path = slash < 0 ? "/" : text.slice(slash);
  const fault = pathFault(path);
  if (fault) return `its path ${fault}`;
  const digits = /:(\d+)$/.exec(authority)?.[1];
  const port = digits === undefined ? undefined : Number(digits);
  if (port !== undefined && (port < 1 || port > 65535)) return "its port must be from 1 to 65535";
  const host = readHost(digits === undefined ? authority : authority.slice(0, -digits.length - 1));
  if (host === undefined) return 'its host must be a name or a pattern, such as "*.example.com"';
  return { host, port, path };
}
