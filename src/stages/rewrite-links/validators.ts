/**
 * A rewritten body means the same as the backend's, in other bytes, so its entity tag is weak (RFC 9110, 8.8.1).
 * The backend's `"v1"` becomes `W/"v1-rewritten"`. The suffix tells it from the tags that are weak at the backend,
 * so that it can be turned back when a client returns it.
 */

import type { Fields } from "../../http/fields.js";

const SUFFIX = "-rewritten";
/** Some backends leave out the quotes. */
const REWRITTEN_TAG = /W\/("[^"]*?|[^\s",[\]/]+?)-rewritten(?=["\s,\]]|$)/g;

export function rewrittenTag(tag: string): string {
  if (tag.startsWith("W/")) return tag;
  return tag.endsWith('"') ? `W/${tag.slice(0, -1)}${SUFFIX}"` : `W/${tag}${SUFFIX}`;
}

/** Gives the backend its own tags in the request's conditions. */
export function restoreTags(request: Fields): void {
  // A part of the backend's bytes would not fit the rewritten copy that the client has, so it gets the whole.
  if (request.get("if-range")?.includes(SUFFIX) || request.get("if-match")?.includes(SUFFIX)) {
    request.deleteWhere(({ key }) => key === "range" || key === "if-range");
  }
  for (const key of ["if-match", "if-none-match", "if"]) {
    if (request.get(key)?.includes(SUFFIX))
      request.update(key, (value) => value.replace(REWRITTEN_TAG, "$1"));
  }
}

/**
 * Whether the request continues a download by a validator that the original and a rewritten copy share: a date,
 * or a tag that is weak at the backend.
 */
export function resumesAnyCopy(request: Fields): boolean {
  if (!request.has("range")) return false;
  const validator = request.get("if-range") ?? request.get("if-match") ?? request.get("if-unmodified-since");
  return validator !== undefined && !validator.startsWith('"');
}

/**
 * A 304 updates the client's copy, so it repeats the tag that the copy has (RFC 9111, 4.3.4).
 * Undefined if that is the backend's own. `listed` is `If-None-Match` as the client sent it.
 */
export function tagOfCopy(tag: string, listed: string): string | undefined {
  const strong = tag.startsWith("W/") ? tag.slice(2) : tag;
  return [rewrittenTag(strong), `W/${tag}`].find((form) => listed.includes(form));
}
