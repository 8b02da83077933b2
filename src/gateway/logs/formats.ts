import { isIPv6 } from "node:net";
import { headerText } from "../../http/fields.js";
import type { ClientInfo } from "../exchange.js";

/** One request, with its secrets hidden. Text from the wire holds one byte in each character. */
export interface Entry {
  readonly id: string;
  readonly traceId?: string | undefined;
  /** When the request arrived, in milliseconds since 1970. */
  readonly time: number;
  readonly client: ClientInfo;
  /** 0 where a proxy named the client. */
  readonly port: number;
  readonly method: string;
  readonly target: string;
  readonly version: string;
  readonly referer: string | undefined;
  readonly userAgent: string | undefined;
  readonly application: string | undefined;
  readonly claims: Readonly<Record<string, unknown>> | undefined;
  readonly stepUser?: string | undefined;
  readonly status: number;
  readonly bytes: number;
  readonly durationMs: number;
  readonly upstreamMs: number | undefined;
}

const MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec";
const UNSAFE_BYTE = /[^ !#-[\]-~]/g;
const NAMED_ESCAPES: Readonly<Record<string, string>> = {
  '"': '\\"',
  "\\": "\\\\",
  "\b": "\\b",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\v": "\\v",
};

const twoDigits = (value: number, radix = 10): string => value.toString(radix).padStart(2, "0");

const escapeByte = (byte: string): string => NAMED_ESCAPES[byte] ?? `\\x${twoDigits(byte.charCodeAt(0), 16)}`;

const escaped = (bytes: string): string => bytes.replace(UNSAFE_BYTE, escapeByte);

let lastStamp = { second: Number.NaN, text: "" };

/** Local time, as in `10/Oct/2000:13:55:36 -0700`. */
function apacheTime(time: number): string {
  const second = Math.floor(time / 1000);
  if (second === lastStamp.second) return lastStamp.text;
  const date = new Date(time);
  const month = MONTHS.slice(date.getMonth() * 3, date.getMonth() * 3 + 3);
  const clock = [date.getHours(), date.getMinutes(), date.getSeconds()].map((part) => twoDigits(part));
  const west = date.getTimezoneOffset();
  const zone = `${west > 0 ? "-" : "+"}${twoDigits(Math.floor(Math.abs(west) / 60))}${twoDigits(Math.abs(west) % 60)}`;
  const text = `${twoDigits(date.getDate())}/${month}/${date.getFullYear()}:${clock.join(":")} ${zone}`;
  lastStamp = { second, text };
  return text;
}

function claim({ claims }: Entry, name: string): string | undefined {
  const value = claims?.[name];
  if (typeof value === "number") return String(value);
  return typeof value === "string" && value !== "" ? value : undefined;
}

const userOf = (entry: Entry): string | undefined => claim(entry, "sub") ?? entry.stepUser;

export function apacheLine(entry: Entry): string {
  const { client, time, method, target, version, status, bytes, referer = "-", userAgent = "-" } = entry;
  const name = userOf(entry);
  // The user stands outside quotes, where a space would shift every later field.
  const user = name ? escaped(Buffer.from(name).toString("latin1")).replaceAll(" ", "\\x20") : "-";
  const request = `${method} ${escaped(target)} HTTP/${version}`;
  return `${client.address} - ${user} [${apacheTime(time)}] "${request}" ${status} ${bytes || "-"} "${escaped(referer)}" "${escaped(userAgent)}"`;
}

const rounded = (ms: number): number => Math.round(ms * 1000) / 1000;

/** JSON allows these raw, but terminals act on them, reorder the line for them, or end it there. */
const UNSAFE_IN_JSON = /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

export const safeJson = (members: object): string =>
  JSON.stringify(members).replace(
    UNSAFE_IN_JSON,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

export function jsonLine(entry: Entry): string {
  const { client, referer, userAgent, upstreamMs } = entry;
  return safeJson({
    time: new Date(entry.time).toISOString(),
    request_id: entry.id,
    trace_id: entry.traceId,
    client: client.address,
    user: userOf(entry),
    method: entry.method,
    scheme: client.scheme,
    host: client.host,
    url: headerText(entry.target),
    protocol: `HTTP/${entry.version}`,
    status: entry.status,
    bytes: entry.bytes,
    duration_ms: rounded(entry.durationMs),
    upstream_ms: upstreamMs && rounded(upstreamMs),
    application: entry.application,
    referer: referer && headerText(referer),
    user_agent: userAgent && headerText(userAgent),
  });
}

export function auditMessage(entry: Entry): string {
  const { address } = entry.client;
  const ip = `${isIPv6(address) ? `[${address}]` : address}:${entry.port}`;
  return JSON.stringify({
    auth: { sub: claim(entry, "sub") ?? "", sudo: claim(entry, "sudo"), ip },
    action: `api.request.${entry.method.toLowerCase()}`,
    timestamp: new Date(entry.time).toISOString(),
    data: { url: headerText(entry.target) },
  });
}
