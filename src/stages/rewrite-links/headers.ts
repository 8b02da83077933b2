import { Fields } from "../../http/fields.js";
import { applyEdits, type UrlEditor } from "./edits.js";
import type { Links } from "./links.js";
import {
  editChallenge,
  editHxLocation,
  editLinkHeader,
  editPolicy,
  editQuotedUrls,
  editRefresh,
  editUrl,
} from "./url-lists.js";
import { rewrittenTag } from "./validators.js";

type HeaderRewriter = (value: string, links: Links) => string;

const by =
  (editor: UrlEditor): HeaderRewriter =>
  (value, links) =>
    applyEdits(
      value,
      editor(value, (link) => links.map(link) ?? link),
    ) ?? value;

const COOKIE_SCOPE = /;[ \t]*(path|domain)[ \t]*=[ \t]*([^;]*)/gi;

const rewriteCookie: HeaderRewriter = (value, links) =>
  value.replace(COOKIE_SCOPE, (whole, attribute: string, written: string) => {
    const scope = written.trimEnd();
    if (attribute.toLowerCase() === "domain") return links.isInternalDomain(scope) ? "" : whole;
    const mapped = links.cookiePath(scope);
    return mapped === scope ? whole : whole.slice(0, -written.length) + mapped.replaceAll(";", "%3B");
  });

const ONE_URL = [
  "location",
  "content-location",
  "content-base",
  "operation-location",
  "sourcemap",
  "x-sourcemap",
  "x-pingback",
  // Redirects that scripts follow: those of htmx, Inertia and Turbolinks.
  "hx-push-url",
  "hx-redirect",
  "hx-replace-url",
  "x-inertia-location",
  "turbolinks-location",
];

const URL_HEADERS = new Map<string, HeaderRewriter>([
  ...ONE_URL.map((key) => [key, by(editUrl)] as const),
  ["link", by(editLinkHeader)],
  ["link-template", by(editQuotedUrls)],
  ["hx-location", by(editHxLocation)],
  ["refresh", by(editRefresh)],
  ["set-cookie", rewriteCookie],
  ["content-security-policy", by(editPolicy)],
  ["content-security-policy-report-only", by(editPolicy)],
  ["report-to", by(editQuotedUrls)],
  ["reporting-endpoints", by(editQuotedUrls)],
  ["speculation-rules", by(editQuotedUrls)],
  ["www-authenticate", by(editChallenge)],
  ["access-control-allow-origin", (value, links) => links.mapOrigin(value)],
  ["timing-allow-origin", (value, links) => value.replace(/[^\s,]+/g, (origin) => links.mapOrigin(origin))],
  ["service-worker-allowed", (value, links) => links.cookiePath(value)],
]);

export function hasLinkHeaders(fields: Fields): boolean {
  for (const { key } of fields.lines) if (URL_HEADERS.has(key)) return true;
  return false;
}

/** Maps the URLs in the headers of a final or an interim answer, or in its trailers. */
export function rewriteHeaders({ lines }: Fields, links: Links): void {
  for (const [index, line] of lines.entries()) {
    const value = URL_HEADERS.get(line.key)?.(line.value, links);
    if (value !== undefined && value !== line.value) lines[index] = Fields.line(line.name, value);
  }
}

/** Headers that are true only of the backend's exact bytes. */
const BOUND_TO_BYTES = new Set([
  "accept-ranges",
  "content-digest",
  "content-length",
  "content-md5",
  "digest",
  "repr-digest",
]);

/**
 * Updates the headers or trailers of a rewritten body, which has the same meaning in different bytes (RFC 9110,
 * 8.8.1).
 */
export function markChanged(fields: Fields): void {
  fields.deleteWhere(({ key }) => BOUND_TO_BYTES.has(key));
  fields.update("etag", rewrittenTag);
}
