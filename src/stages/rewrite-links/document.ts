/** Decides which bodies are rewritten, and as what. */

import type { Exchange } from "../../gateway/exchange.js";
import type { Fields } from "../../http/fields.js";
import { isReadable } from "./codings.js";

/** The largest JSON document that is rewritten, both as it arrives and decompressed. */
export const MAX_DOCUMENT_BYTES = 8 * 1024 * 1024;

export type Format = "json" | "html" | "xhtml" | "webdav";

/** gRPC frames its messages, whatever they are written in. */
const JSON_TYPE = /^(?!application\/grpc)(?:application\/json|[\w.-]+\/[\w.+-]+\+json)[ \t]*(?:[;,]|$)/i;
const HTML_TYPE = /^text\/html[ \t]*(?:[;,]|$)/i;
const XHTML_TYPE = /^application\/xhtml\+xml[ \t]*(?:[;,]|$)/i;
const XML_TYPE = /^(?:application|text)\/xml[ \t]*(?:[;,]|$)/i;
/** Types that stand for an endless series of documents: `application/stream+json`, `…;stream=watch`. */
const SERIES_TYPE = /\/(?:x-)?stream\+json|;[ \t]*stream=/i;

/** The format that the `Content-Type` alone names. */
export function formatOf(headers: Fields): Format | undefined {
  const type = headers.get("content-type");
  if (type === undefined) return undefined;
  if (type === "application/json") return "json";
  if (JSON_TYPE.test(type)) return SERIES_TYPE.test(type) ? undefined : "json";
  if (HTML_TYPE.test(type)) return "html";
  return XHTML_TYPE.test(type) ? "xhtml" : undefined;
}

export const isXml = (headers: Fields): boolean => XML_TYPE.test(headers.get("content-type") ?? "");

/**
 * Like `formatOf`, but XML counts as WebDAV only in an answer about files: a listing, a lock, or a refusal that names
 * a file.
 */
export function formatOfAnswer(method: string, status: number, headers: Fields): Format | undefined {
  const aboutFiles = status === 207 || status === 423 || method === "LOCK";
  return aboutFiles && isXml(headers) ? "webdav" : formatOf(headers);
}

export const contentCoding = (headers: Fields): string =>
  headers.get("content-encoding")?.toLowerCase() || "identity";

/** Whether the backend asks proxies to pass each piece on at once. */
export const isUnbuffered = (headers: Fields): boolean =>
  headers.get("x-accel-buffering")?.toLowerCase() === "no";

/** Whether the backend is asked under the same host and path as the gateway, so that its links are right. */
export const seesPublicUrl = ({ route, client }: Exchange): boolean =>
  route.passesUrlOn && client.prefix === "" && client.host !== "";

/** WebDAV clients mark the GET of a file: rclone with `Depth`, and Windows with `Translate: f`. */
export const asksForFile = (request: Fields): boolean => request.has("depth") || request.has("translate");

/** Container manifests and attestations, which clients check against a digest or a signature. */
const DIGESTED_TYPE = /^application\/vnd\.(?:oci|docker|cncf|in-toto|dsse|dev\.(?:cosign|sigstore))[.+]/i;
const DIGEST_IN_PATH = /^[^?]*\bsha(?:256|384|512)(?:[:/=-]|%3a)[0-9a-f]{64}/i;
const DIGEST_HEADERS = new Set([
  "docker-content-digest",
  "oc-checksum",
  "x-checksum-sha1",
  "x-checksum-sha256",
  "signature",
]);
const ATTACHMENT = /^attachment[ \t]*(?:;|$)/i;

/** Whether the client needs the backend's exact bytes: those of a download, or of content that it verifies. */
function isVerbatim(target: string, headers: Fields): boolean {
  for (const { key, value } of headers.lines) {
    if (DIGEST_HEADERS.has(key)) return true;
    if (key === "content-disposition" && ATTACHMENT.test(value)) return true;
    if (key === "content-type" && DIGESTED_TYPE.test(value)) return true;
  }
  return DIGEST_IN_PATH.test(target);
}

/**
 * Whether the gateway can decode the body and may change it (RFC 9111, 5.2.2.6). JSON is left alone if the backend
 * forbids buffering.
 */
export const mayChange = (target: string, headers: Fields, format: Format): boolean =>
  isReadable(contentCoding(headers)) &&
  !headers.tokens("cache-control").includes("no-transform") &&
  !(format === "json" && isUnbuffered(headers)) &&
  !isVerbatim(target, headers);
