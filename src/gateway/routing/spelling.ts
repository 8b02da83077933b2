import { domainToASCII } from "node:url";

const ESCAPE = /%([0-9a-f]{2})/gi;
const ESCAPE_AT_START = /^%[0-9a-f]{2}/i;
const NOT_IN_A_URL = /[^\w\-.~!$&'()*+,;=:@/?%[\]]+/g;

/** One character's byte as `%XX`. */
export const escapeByte = (byte: string): string =>
  `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** Any text as the escapes of its UTF-8 bytes. */
export const escapeText = (text: string): string =>
  Buffer.from(text).toString("latin1").replace(/./gs, escapeByte);

/** Text from the configuration as it travels in a URL. Escapes that it holds already are kept. */
export const toWire = (text: string): string => text.replace(NOT_IN_A_URL, escapeText);

/** The bytes that a piece of a URL stands for, one character each: the form in which pieces are compared. */
export function toBytes(piece: string): string {
  if (!piece.includes("%")) return piece;
  return piece.replace(ESCAPE, (_escape, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Where a piece of a URL has spelt this many bytes. */
export function offsetAfter(piece: string, bytes: number): number {
  let at = 0;
  for (let left = bytes; left > 0; left--) at += ESCAPE_AT_START.test(piece.slice(at, at + 3)) ? 3 : 1;
  return at;
}

export const segmentsOf = (path: string): string[] => path.split("/").filter((segment) => segment !== "");

/** A configured path with a leading slash and no trailing one, so that the root is empty. */
export const toPrefix = (path: string): string =>
  segmentsOf(toWire(path).replaceAll("?", "%3F"))
    .map((segment) => `/${segment}`)
    .join("");

/** What follows `prefix` in `path`, if the path begins with those whole segments, however they are spelt. */
export function afterPrefix(path: string, prefix: string): string | undefined {
  if (prefix === "") return path;
  let at = 0;
  for (const segment of segmentsOf(prefix)) {
    const slash = path.indexOf("/", at + 1);
    const end = slash < 0 ? path.length : slash;
    if (toBytes(path.slice(at + 1, end)) !== toBytes(segment)) return undefined;
    at = end;
  }
  return path.slice(at);
}

/** A `Host` value in lower case, without its port and its trailing dot. */
export function hostName(host: string): string {
  const colon = host.indexOf(":", host.startsWith("[") ? host.indexOf("]") : 0);
  const name = (colon < 0 ? host : host.slice(0, colon)).toLowerCase();
  if (name.startsWith("[")) return domainToASCII(name) || name;
  return name.endsWith(".") ? name.slice(0, -1) : name;
}

/** One spelling for all that the route table takes for the same whole path. */
export function canonicalPath(path: string): string {
  if (!/%|\/\/|.\/$/.test(path)) return path;
  const segments = segmentsOf(path).map((segment) => toBytes(segment).replace(/[%/]/g, escapeByte));
  return `/${segments.join("/")}`;
}
