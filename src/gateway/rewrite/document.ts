import type { Fields } from "../../http/fields.js";
import { type Coding, isReadable } from "./codings.js";
import { rewriteHtml } from "./html.js";
import { mayHoldJsonLinks, rewriteJson } from "./json.js";
import type { Links } from "./links.js";

/** The largest body that is rewritten, both as it arrives and decompressed. */
export const MAX_DOCUMENT_BYTES = 8 * 1024 * 1024;

export type Format = "json" | "html" | "xml";

/** gRPC frames its messages, whatever they are written in. */
const JSON_TYPE = /^(?!application\/grpc)(?:application\/json|[\w.-]+\/[\w.+-]+\+json)[ \t]*(?:[;,]|$)/i;
const HTML_TYPE = /^text\/html[ \t]*(?:[;,]|$)/i;
const XHTML_TYPE = /^application\/xhtml\+xml[ \t]*(?:[;,]|$)/i;
/** Types that stand for an endless series of documents: `application/stream+json`, `…;stream=watch`. */
const SERIES_TYPE = /\/(?:x-)?stream\+json|;[ \t]*stream=/i;

export function formatOf(headers: Fields): Format | undefined {
  const type = headers.get("content-type");
  if (type === undefined) return undefined;
  if (type === "application/json") return "json";
  if (JSON_TYPE.test(type)) return SERIES_TYPE.test(type) ? undefined : "json";
  if (HTML_TYPE.test(type)) return "html";
  return XHTML_TYPE.test(type) ? "xml" : undefined;
}

export const contentCoding = (headers: Fields): string =>
  headers.get("content-encoding")?.toLowerCase() || "identity";

/** Whether we can read the body, and the backend lets us hold and change it (RFC 9111, 5.2.2.6). */
export const mayChange = (headers: Fields): boolean =>
  isReadable(contentCoding(headers)) &&
  !headers.tokens("cache-control").includes("no-transform") &&
  headers.get("x-accel-buffering")?.toLowerCase() !== "no";

/** Undefined if nothing changes. */
export function rewriteDocument(bytes: Buffer, format: Format, links: Links): Buffer | undefined {
  if (format === "json" && !mayHoldJsonLinks(bytes)) return undefined;
  const text = bytes.toString("latin1");
  const changed =
    format === "json"
      ? rewriteJson(text, (link) => links.map(link))
      : rewriteHtml(text, (link) => links.mapInPage(link), format);
  return changed === undefined ? undefined : Buffer.from(changed, "latin1");
}

/** The result has the same coding. Undefined also if the body is damaged or unpacks to more than the limit. */
export async function rewriteCompressed(
  bytes: Buffer,
  coding: Coding,
  format: Format,
  links: Links,
): Promise<Buffer | undefined> {
  const plain = await coding.decode(bytes, MAX_DOCUMENT_BYTES).catch(() => undefined);
  const changed = plain && rewriteDocument(plain, format, links);
  return changed && coding.encode(changed);
}
