import { afterPrefix } from "../../../gateway/routing/spelling.js";

/** The query parameter and the form field that say where to go after signing in. */
export const RETURN_FIELD = "redirect";

export type HostTest = (host: string) => boolean;

/** Browsers drop tabs and newlines from a URL and read `\` as `/`, so either could hide a `//host`. */
const DISGUISED = /\p{Cc}|^[^?#]*\\/u;

/**
 * Where a client may be sent, fit for `Location`: a plain path, or a URL on a routed host. Else the root.
 * A path gets `prefix`, which a trusted proxy strips, unless it starts with that already.
 */
export function safeReturn(wanted: string | undefined, prefix: string, isRoutedHost: HostTest): string {
  const root = `${prefix}/`;
  if (!wanted || DISGUISED.test(wanted)) return root;
  if (/^\/(?!\/)/.test(wanted)) {
    const target = wanted.replace(/[^!-~]+/g, (text) => percentEncode(Buffer.from(text)));
    return afterPrefix(target.replace(/[?#].*/, ""), prefix) === undefined ? prefix + target : target;
  }
  const url = webUrl(wanted);
  return url && !url.username && !url.password && isRoutedHost(url.hostname) ? url.href : root;
}

export function webUrl(text: string): URL | undefined {
  return /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
}

export function percentEncode(bytes: Buffer): string {
  return bytes.toString("hex").toUpperCase().replace(/../g, "%$&");
}

export function queryOf(target: string): URLSearchParams {
  const mark = target.indexOf("?");
  return new URLSearchParams(mark < 0 ? "" : target.slice(mark));
}
