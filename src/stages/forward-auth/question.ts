import type { ClientInfo, Exchange } from "../../gateway/exchange.js";
import { type Field, Fields, headerKey } from "../../http/fields.js";
import { forwardingLines } from "../headers/forwarding-lines.js";
import { isForwardingHeader, LOOP_ENTRY } from "../headers/request-headers.js";
import type { ForwardAuthOptions } from "./index.js";

/** The question has no body, and a 304 or 206 in answer to it would mean nothing. */
const ABOUT_CONTENT = /^(?:content-(?:length|encoding)|expect|te|trailer|range|if-.*)$/;
/** Some services would judge the URL or the method in these, and not the real one. */
const OVERRIDE = /^x-(?:original-.*|rewrite-url|(?:http-)?method(?:-override)?)$/;

const portOf = ({ host, scheme }: ClientInfo): string =>
  /:(\d+)$/.exec(host)?.[1] ?? (scheme === "https" ? "443" : "80");

/** A proxy in front may pass on a client's own `X-Forwarded-Uri`. So only steps can replace what we say. */
const linesOfSteps = (exchange: Exchange): Fields =>
  forwardingLines({ ...exchange, client: { ...exchange.client, viaTrustedProxy: false } });

/** The headers with which the service is asked about a request. `withheld` is spelt as by `headerKey`. */
export function questionHeaders(
  exchange: Exchange,
  withheld: readonly string[],
  { askWith, passesForwarded, tellsPortAndPrefix }: ForwardAuthOptions,
): Fields {
  const { request, client, id, rewrittenTarget = request.target } = exchange;
  const headers = request.headers.clone();
  headers.deleteWhere((line) => {
    const key = headerKey(line.key);
    if (askWith && !askWith.includes(line.key) && key !== "cdn-loop") return true;
    return isForwardingHeader(key) || ABOUT_CONTENT.test(key) || OVERRIDE.test(key) || withheld.includes(key);
  });
  const own = Fields.from({
    "X-Forwarded-Method": request.method,
    "X-Forwarded-Proto": client.scheme,
    "X-Forwarded-Host": client.host,
    "X-Forwarded-Uri": client.prefix + rewrittenTarget,
    // Services believe the first address of a list, which would be the client's to choose.
    "X-Forwarded-For": client.address,
    "X-Real-IP": client.address,
    "X-Request-Id": id,
  });
  if (tellsPortAndPrefix) {
    own.append("X-Forwarded-Port", portOf(client));
    own.lines.push(...linesOfSteps(exchange).lines.filter(({ key }) => key === "x-forwarded-prefix"));
  }
  if (passesForwarded) {
    const ofSteps = linesOfSteps(exchange);
    own.deleteWhere(({ key }) => ofSteps.has(key));
    const isFurther = ({ key }: Field): boolean =>
      key === headerKey(key) && key !== "proxy" && !own.has(key) && !withheld.includes(key);
    headers.lines.push(...forwardingLines(exchange).lines.filter(isFurther));
  }
  // The last ends the loop if the URL leads back to an application that asks it.
  headers.lines.push(...own.lines, LOOP_ENTRY);
  return headers;
}
