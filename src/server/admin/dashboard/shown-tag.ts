import { redact } from "../../../gateway/logs/redact.js";
import { shownRule } from "../../../sources/traefik/labels.js";

/** A dotted key and what ends it, as in `traefik.enable=`. A host in one of Fabio's tags is no key. */
const SETTING = /^(?!urlprefix-)([^=:\s/.]*\.[^=:\s/]*)\s*[=:\s]/;
/** The last parts of the keys whose values are known to hold no secret. */
const PUBLIC_KEY =
  /\.(?:enable|canary_percent|routing\.(?:host|path)|server\.(?:port|scheme|weight)|routers\.[^.]+\.(?:rule|priority|entrypoints|middlewares|service|tls|tls\.certresolver))$/i;
const HEADERS = /headers\./i;
const SECRET_PAIR = /((?:auth|credential|key|pass|pwd|secret|signature|token)[\w-]{0,60}\s{0,9}[=:]).+/is;

/**
 * Any tag of the catalog without what may be a secret. It goes by the tag's form and not by the configuration, since
 * the tags of a dialect that is off, or of another gateway, hold password hashes and header values too.
 */
export function shownTag(tag: string): string {
  const text = tag.trim();
  const [start, key = ""] = SETTING.exec(text) ?? [];
  if (start === undefined) return redact(text).replace(SECRET_PAIR, "$1…");
  return PUBLIC_KEY.test(key) && !HEADERS.test(key) ? shownRule(text) : `${start}…`;
}
