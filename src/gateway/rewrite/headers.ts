import type { Fields } from "../../http/fields.js";
import type { Route } from "../routing/route.js";
import type { Links } from "./links.js";

/** A quoted parameter is matched too, so that a `<` inside it is not taken for a link (RFC 8288, 3). */
const LINK_OR_QUOTED = /<([^<>]*)>|"(?:[^"\\]|\\.)*"?/g;
const COOKIE_PATH = /(;[ \t]*path[ \t]*=[ \t]*)([^;]*)/gi;

export function hasLinkHeaders(headers: Fields): boolean {
  for (const { key } of headers.lines) {
    if (key === "location" || key === "content-location" || key === "link" || key === "set-cookie")
      return true;
  }
  return false;
}

export function rewriteHeaders(headers: Fields, links: Links, route: Route): void {
  const map = (link: string): string => links.map(link) ?? link;
  headers.update("location", map);
  headers.update("content-location", map);
  headers.update("link", (value) =>
    value.replace(LINK_OR_QUOTED, (whole, link?: string) => (link === undefined ? whole : `<${map(link)}>`)),
  );
  headers.update("set-cookie", (value) =>
    value.replace(COOKIE_PATH, (whole, attribute: string, written: string) => {
      const path = written.trimEnd();
      const mapped = route.cookiePath(path);
      return mapped === path ? whole : attribute + mapped.replaceAll(";", "%3B");
    }),
  );
}

/** What vouches for the backend's exact bytes. */
const BOUND_TO_BYTES = new Set([
  "accept-ranges",
  "content-digest",
  "content-length",
  "content-md5",
  "digest",
  "repr-digest",
]);

/** For the headers or trailers of a changed body: it means the same in other bytes (RFC 9110, 8.8.1). */
export function markChanged(fields: Fields): void {
  fields.deleteWhere(({ key }) => BOUND_TO_BYTES.has(key));
  fields.update("etag", (tag) => (tag.startsWith("W/") ? tag : `W/${tag}`));
}
