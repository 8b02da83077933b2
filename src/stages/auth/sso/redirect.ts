import type { Answer, BaseExchange, Exchange } from "../../../gateway/exchange.js";
import { afterPrefix } from "../../../gateway/routing/spelling.js";
import { redirectAnswer } from "./responses.js";

/** The query parameter and the form field that say where to go after signing in. */
export const RETURN_FIELD = "redirect";

export type KnownHostTest = (host: string) => boolean;

/** Browsers drop tabs and newlines from a URL and read `\` as `/`, so either could hide a `//host`. */
const DISGUISED = /\p{Cc}|^[^?#]*\\/u;

/**
 * Where a client may be sent, fit for `Location`: a plain path, or a URL on a routed host. Else the root.
 * A path gets `prefix`, which a trusted proxy strips, unless it starts with that already.
 */
export function safeReturn(wanted: string | undefined, prefix: string, isRoutedHost: KnownHostTest): string {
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

/** Tells the login page which application refused, so that it sends nobody back to be refused again. */
export const APPLICATION_PARAMETER = "application";

/** Many proxies refuse a request line of 8 KiB. A longer return address is left out. */
const LONGEST_RETURN = 7000;

/** The path and query that the browser asked for. */
export function publicTarget({ request, client }: BaseExchange): string {
  return (
    client.prefix +
    request.target.replace(/[\x80-\xff]+/g, (raw) => percentEncode(Buffer.from(raw, "latin1")))
  );
}

/** Sends a browser that was refused to the login page, on the host that it asked. */
export function redirectToLogin(loginRoute: string, exchange: Exchange): Answer {
  const { route, client, rivals = [] } = exchange;
  const query = new URLSearchParams({ [RETURN_FIELD]: publicTarget(exchange) });
  if (query.toString().length > LONGEST_RETURN) query.delete(RETURN_FIELD);
  for (const name of [route.entry.name, ...rivals]) query.append(APPLICATION_PARAMETER, name);
  return redirectAnswer(302, `${client.prefix}${loginRoute}?${query}`);
}
