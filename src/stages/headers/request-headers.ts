import type { ClientInfo, Exchange, Stage } from "../../gateway/exchange.js";
import { configuredLines } from "../../gateway/headers/configured.js";
import { checkedName, Field, Fields, headerKey } from "../../http/fields.js";
import type { Downstream } from "../../http/message.js";
import { editTrailers } from "../../http/trailers.js";
import type { Log } from "../../util/log.js";
import { addTraefikHeaders } from "./as-traefik.js";

/**
 * What a backend takes for the word of a proxy. Many servers read `X_Forwarded_For` or `X.Forwarded.For` as
 * `X-Forwarded-For`, and CGI turns `Proxy` into `HTTP_PROXY`.
 */
const CLAIM = /^(?:x[\W_](?:forwarded[\W_].*|request[\W_]id|real[\W_]ip)|forwarded|proxy)$/;

export const isForwardingHeader = (key: string): boolean =>
  (key[0] === "x" || key === "forwarded" || key === "proxy") && CLAIM.test(key);

const isClaim = ({ key }: Field): boolean => isForwardingHeader(key);

/** What a trusted proxy says passes on, unless we say it ourselves. */
const isOursToSay = ({ key }: Field): boolean =>
  CLAIM.test(key) && /[^a-z\d-]|^proxy$|-(?:id|for|host|proto|prefix)$/.test(key);

const FORWARDED_FOR = checkedName("X-Forwarded-For");
const FORWARDED_HOST = checkedName("X-Forwarded-Host");
const FORWARDED_PREFIX = checkedName("X-Forwarded-Prefix");
const REQUEST_ID = checkedName("X-Request-Id");
const FORWARDED_PROTO = checkedName("X-Forwarded-Proto");
export const LOOP_ENTRY = Fields.line("CDN-Loop", "servicegateway");

interface RequestHeaders {
  readonly configured: Readonly<Record<string, string>>;
  /** The backend's credentials. */
  readonly authorization: string | undefined;
  readonly asTraefik?: boolean;
}

/** Makes the function that logs, once, how to have a proxy believed. */
export function untrustedPeerHint(log: Log): (peer: string) => void {
  let hinted = false;
  return (peer) => {
    if (hinted) return;
    hinted = true;
    log.warn(
      `${peer} sent X-Forwarded-* headers, which are not believed; if it is your proxy, add it to proxy.trusted_proxies`,
    );
  };
}

/**
 * Tells the backend who asked and under which URL, then adds the configured headers and its credentials.
 * `onUntrusted` hears of peers that make such claims without being believed.
 */
export function requestHeadersStage(
  { configured, authorization, asTraefik }: RequestHeaders,
  onUntrusted: (peer: string) => void,
): Stage {
  const all = configuredLines(configured);
  if (authorization) all.push(Fields.line("Authorization", authorization));
  const fixed = [...new Map(all.map((line) => [line.key, line])).values()];
  const fixedKeys = new Set(fixed.map(({ key }) => headerKey(key)));
  const isFixed = ({ key }: Field): boolean => fixedKeys.has(headerKey(key));
  // Any other configured header may be a key to the backend.
  const withoutCredentials = fixed.filter((line) => line.key === "host" || isClaim(line));
  const hidesHops = fixedKeys.has("x-forwarded-for");
  // Some servers merge trailers into the headers.
  const cleanTrailers = (trailers: Fields): void =>
    trailers.deleteWhere((line) => isClaim(line) || isFixed(line) || line.key === "host");

  return (next) => (exchange, reply) => {
    const { request } = exchange;
    // Services behind Traefik believe the first entry, so a stranger's entries must go.
    const dropsHops = asTraefik && !exchange.client.viaTrustedProxy && request.headers.has("x-forwarded-for");
    addForwarded(exchange, onUntrusted, dropsHops);
    if (asTraefik) addTraefikHeaders(request.headers, exchange.client);
    if (fixed.length > 0) {
      request.headers.deleteWhere(isFixed);
      request.headers.lines.push(...(exchange.anonymous ? withoutCredentials : fixed));
    }
    if (hidesHops || dropsHops) request.headers.lines.push(LOOP_ENTRY);
    exchange.overrideHeaders?.(request.headers);
    editTrailers(request, cleanTrailers);
    next(exchange, reply);
  };
}

function addForwarded(
  { request, client, route, id }: Exchange,
  onUntrusted: (peer: string) => void,
  dropsHops = false,
): void {
  const { headers, downstream } = request;
  let chain = downstream.address;
  const prefix = client.prefix + route.prefix;
  if (headers.lines.some(isClaim)) {
    const earlier = headers.get("x-forwarded-for");
    if (earlier && !dropsHops) chain = `${earlier}, ${chain}`;
    if (!client.viaTrustedProxy && headers.lines.some(({ key }) => key.startsWith("x-forwarded-"))) {
      onUntrusted(downstream.address);
    }
    headers.deleteWhere(client.viaTrustedProxy ? isOursToSay : isClaim);
  }

  // Each value comes from the parser or the route table, so none needs checking again.
  const { lines } = headers;
  for (const line of forwardedLines(downstream, chain, client)) lines.push(line);
  if (prefix) lines.push(new Field(FORWARDED_PREFIX, prefix));
  lines.push(new Field(REQUEST_ID, id));
}

interface ForwardedLines {
  readonly chain: string;
  readonly client: ClientInfo;
  readonly lines: readonly Field[];
}

const lastForwarded = new WeakMap<Downstream, ForwardedLines>();

/** A client's requests on one connection mostly give the same lines, which are then written in one piece. */
function forwardedLines(downstream: Downstream, chain: string, client: ClientInfo): readonly Field[] {
  const last = lastForwarded.get(downstream);
  if (last?.chain === chain && last.client.host === client.host && last.client.scheme === client.scheme)
    return last.lines;
  const lines = [new Field(FORWARDED_FOR, chain)];
  if (client.host) lines.push(new Field(FORWARDED_HOST, client.host));
  lines.push(new Field(FORWARDED_PROTO, client.scheme));
  // A proxy's connection carries the requests of many clients. Where the lines have changed once, they will again.
  if (!client.viaTrustedProxy && !last)
    lastForwarded.set(downstream, { chain, client, lines: Fields.packed(lines) });
  return lines;
}
