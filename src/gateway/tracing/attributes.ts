// Makes spans of records, by OpenTelemetry's conventions for HTTP.
import { headerText } from "../../http/fields.js";
import { redact } from "../logs/redact.js";
import { pathEnd, pathOf } from "../routing/target.js";
import { authorityOf } from "../upstream/origin.js";
import type { FinishedSpan, SpanAttributes } from "./otlp.js";
import type { ClientRecord, ServerRecord, SpanRecord } from "./records.js";
import { flagsOf, spanIdOf, traceIdOf } from "./trace-context.js";

/** W3C Trace Context asks that this much of `tracestate` be kept. */
const MAX_STATE_LENGTH = 512;
/** With it, the size of the queue in spans also bounds its size in bytes. */
const MAX_TEXT_LENGTH = 2048;
/** Spans often go to another company, so they hide more than the logs do. `AWSAccessKeyId` is in the conventions. */
const FURTHER_SECRET = /^(?:code|auth|ticket|samlresponse)$|(?:key|keyid|sessid|sessionid|verifier)$/;

/** Text from the wire, without its secrets. `token` is the request's own. */
const shownText = (text: string, token: string | undefined): string =>
  headerText(redact(text, token, FURTHER_SECRET).slice(0, MAX_TEXT_LENGTH));

/** Clients can make methods up, so an unknown one never becomes the name of a span. */
function describeMethod(
  method: string,
  known: readonly string[],
): [name: string, value: string, original?: string] {
  return known.includes(method) ? [method, method] : ["HTTP", "_OTHER", shownText(method, undefined)];
}

/** `authority` is as in `Host`, and may be empty. */
function addressAndPort(authority: string, scheme: string): [address?: string, port?: number] {
  const [, literal, name, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d{0,5}))?$/.exec(authority) ?? [];
  const address = literal ?? name;
  if (address === undefined) return [];
  return [shownText(address, undefined), Number(port || (scheme === "https" ? 443 : 80))];
}

const queryPairs = (target: string): string[] => target.slice(pathEnd(target) + 1).split("&");

/** A word that stands alone may be a key too. */
const withoutValue = (pair: string): string => `${pair.slice(0, pair.indexOf("=") + 1)}REDACTED`;

/** A parameter that the client did not send comes from the configuration, and may be a key under any name. */
function withClientValuesOnly(target: string, clientTarget: string): string {
  if (!target.includes("?")) return target;
  const sent = new Set(queryPairs(clientTarget));
  const pairs = queryPairs(target).map((pair) => (sent.has(pair) ? pair : withoutValue(pair)));
  return `${pathOf(target)}?${pairs.join("&")}`;
}

interface SpanDescription {
  readonly name: string;
  readonly attributes: SpanAttributes;
}

function describeServer(record: ServerRecord): SpanDescription {
  const { request, client, status, route, token, userAgent, version } = record;
  const [name, knownMethod, originalMethod] = describeMethod(record.method, request.knownMethods);
  const [address, port] = addressAndPort(client.host, client.scheme);
  const target = shownText(request.target, token);
  const attributes = {
    "http.request.method": knownMethod,
    "http.request.method_original": originalMethod,
    "url.scheme": client.scheme,
    "url.path": pathOf(target),
    "url.query": target.slice(pathEnd(target) + 1) || undefined,
    "http.route": route,
    "http.response.status_code": status,
    "error.type": status !== undefined && status >= 500 ? String(status) : record.fault,
    "server.address": address,
    "server.port": port,
    "client.address": client.address,
    "network.peer.address": record.peerAddress,
    "network.peer.port": record.peerPort,
    "network.protocol.version": version === "2.0" ? "2" : version,
    "user_agent.original": userAgent && shownText(userAgent, token),
    "servicegateway.request_id": record.requestId,
    "servicegateway.application": record.application,
    "servicegateway.failure": status === undefined ? "client_left" : record.failure,
    "servicegateway.refusal": record.refusal,
    "servicegateway.cache": record.cache?.toLowerCase(),
  };
  return { name: route === undefined ? name : `${name} ${route}`, attributes };
}

function describeClient(record: ClientRecord): SpanDescription {
  const { request, origin, port, status } = record;
  const [name, knownMethod, originalMethod] = describeMethod(record.method, request.knownMethods);
  const base = `${origin.secure ? "https" : "http"}://${authorityOf(origin.hostname, port)}`;
  const attributes = {
    "http.request.method": knownMethod,
    "http.request.method_original": originalMethod,
    "url.full": base + shownText(withClientValuesOnly(record.target, request.target), record.token),
    "server.address": origin.hostname,
    "server.port": port,
    "network.peer.address": record.address,
    "network.peer.port": port,
    "network.protocol.version": record.isHttp2 ? "2" : "1.1",
    "http.request.resend_count": record.resends || undefined,
    "http.response.status_code": status,
    "error.type": record.fault ?? (status !== undefined && status >= 400 ? String(status) : undefined),
  };
  return { name, attributes };
}

export function spanOf(record: SpanRecord): FinishedSpan {
  const { kind, request } = record;
  const { state, clockOrigin } = request;
  const { name, attributes } = kind === "server" ? describeServer(record) : describeClient(record);
  const traceparent = kind === "server" ? request.traceparent : record.traceparent;
  const parent = kind === "server" ? request.parent : request.traceparent;
  return {
    name,
    kind,
    attributes,
    isError: attributes["error.type"] !== undefined,
    traceId: traceIdOf(traceparent),
    spanId: spanIdOf(traceparent),
    parentId: parent && spanIdOf(parent),
    state: state && state.length <= MAX_STATE_LENGTH ? shownText(state, record.token) : undefined,
    flags: flagsOf(traceparent),
    start: clockOrigin + record.start,
    end: clockOrigin + record.end,
  };
}
