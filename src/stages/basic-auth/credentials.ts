import { isUtf8 } from "node:buffer";
import type { Fields } from "../../http/fields.js";

export interface BasicCredentials {
  readonly name: string;
  readonly password: string;
}

/** `htpasswd` takes 255 bytes each for a name and a password. The time of an apr1 check grows with the length. */
const BASIC = /^basic +([A-Za-z\d+/]{1,1400})={0,2}$/i;

/** Undefined unless there is exactly one `Authorization`, and it is a well-formed one of RFC 7617. */
export function basicCredentialsOf(headers: Fields): BasicCredentials | undefined {
  const encoded = BASIC.exec(headers.get("authorization") ?? "")?.[1];
  if (encoded === undefined) return undefined;
  const bytes = Buffer.from(encoded, "base64");
  // Some clients, such as Python's `requests`, send Latin-1 whatever the challenge asks for.
  const pair = bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
  const colon = pair.indexOf(":");
  // To bcrypt, "secret\0secret" is the same as "secret".
  if (colon < 1 || pair.includes("\0")) return undefined;
  return { name: pair.slice(0, colon).normalize(), password: pair.slice(colon + 1) };
}

/** The value of `WWW-Authenticate`, with one character for each byte. */
export function challengeFor(realm: string, omitsCharset = false): string {
  const quoted = Buffer.from(realm.replace(/["\\]/g, "\\$&")).toString("latin1");
  return `Basic realm="${quoted}"${omitsCharset ? "" : ', charset="UTF-8"'}`;
}
