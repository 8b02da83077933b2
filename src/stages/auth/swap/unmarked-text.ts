import type { Answer } from "../../../gateway/exchange.js";
import { isStream, withTrailers } from "../../../http/body.js";
import type { Cancellation } from "../../../http/message.js";
import { formatOf, MAX_DOCUMENT_BYTES } from "../../rewrite-links/document.js";
import { type Reservation, readUpTo } from "../login/read-body.js";
import { decode } from "./decode.js";

/**
 * A body that no marker names may still hold the JWT, as that of a redirect does. Gives its text as latin1,
 * or undefined if it is no short text: downloads and streams must not wait or fail for a mere precaution.
 */
export async function unmarkedText(
  answer: Answer,
  cancellation: Cancellation,
  reservation: Reservation,
): Promise<string | undefined> {
  const { status, headers, body: original } = answer;
  const isText = formatOf(headers) || /^text\/plain\b/i.test(headers.get("content-type") ?? "text/plain");
  if (status === 101 || !isText) return undefined;
  const { body, trailers } = await readUpTo(original, MAX_DOCUMENT_BYTES, cancellation, reservation);
  answer.body = isStream(body) ? body : withTrailers(body, trailers);
  if (isStream(body)) return undefined;
  return (await decode(body, headers, MAX_DOCUMENT_BYTES, reservation))?.toString("latin1");
}
