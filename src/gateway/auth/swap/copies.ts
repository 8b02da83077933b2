import { type Body, collect, discard, isStream, withTrailers } from "../../../http/body.js";
import type { Fields } from "../../../http/fields.js";
import type { Cancellation } from "../../../http/message.js";
import type { Answer } from "../../exchange.js";
import { formatOf, MAX_DOCUMENT_BYTES } from "../../rewrite/document.js";
import { decode } from "./decode.js";
import type { Exchanger } from "./exchanger.js";

/**
 * A body that no marker names may still repeat the JWT of a header, as that of a redirect does. Gives its new
 * text as latin1, or undefined where it stays: downloads and streams must not wait or fail for a mere precaution.
 */
export async function replaceCopiesInBody(
  answer: Answer,
  exchanger: Exchanger,
  cancellation: Cancellation,
): Promise<string | undefined> {
  const { status, headers, body: original } = answer;
  const isText = formatOf(headers) || /^text\/plain\b/i.test(headers.get("content-type") ?? "text/plain");
  if (status === 101 || !isText) return undefined;
  const [body, trailers] = await new Promise<[Body, Fields | undefined]>((resolve) => {
    collect(original, MAX_DOCUMENT_BYTES, (read, fields) => resolve([read, fields]));
    cancellation.onCancel(() => discard(original));
  });
  answer.body = isStream(body) ? body : withTrailers(body, trailers);
  if (isStream(body)) return undefined;
  const text = (await decode(body, headers, MAX_DOCUMENT_BYTES))?.toString("latin1");
  const replaced = text && exchanger.replaceCopies(text);
  return replaced === text ? undefined : replaced;
}
