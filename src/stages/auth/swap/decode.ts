import type { Fields } from "../../../http/fields.js";
import { codingOf, isReadable } from "../../rewrite-links/codings.js";
import type { Reservation } from "../login/read-body.js";

const MAX_CODINGS = 3;

/** Undoes `Content-Encoding`. Undefined for an unknown coding, damaged bytes, or a result past `limit`. */
export async function decode(
  bytes: Buffer,
  headers: Fields,
  limit: number,
  reservation: Reservation,
): Promise<Buffer | undefined> {
  if (bytes.length === 0) return bytes;
  const names = headers.tokens("content-encoding");
  if (names.length > MAX_CODINGS || !names.every(isReadable)) return undefined;
  let plain = bytes;
  try {
    for (const name of names.reverse()) plain = (await codingOf(name, plain)?.decode(plain, limit)) ?? plain;
  } catch {
    return undefined;
  }
  if (plain !== bytes) reservation.add(plain.length);
  return plain;
}
