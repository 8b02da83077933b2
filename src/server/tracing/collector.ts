import { readFile } from "node:fs/promises";
import { isIP } from "node:net";
import type { SecureContext } from "node:tls";
import { isDeepStrictEqual, promisify } from "node:util";
import { gzip } from "node:zlib";
import { toBytes } from "../../gateway/routing/spelling.js";
import { encodeRequest, protocolOf, rejectedSpans } from "../../gateway/tracing/otlp.js";
import type { OtlpProtocol, SpanExportSettings } from "../../gateway/tracing/settings.js";
import { type Body, isStream } from "../../http/body.js";
import { type Client, type Endpoint, UpstreamError } from "../../http/client.js";
import { Fields } from "../../http/fields.js";
import { Http1Client } from "../../http/http1/client.js";
import type { Request, Response } from "../../http/message.js";
import { messageOf } from "../../util/log.js";

/** OTLP allows a retry after these, and after no other status. */
const RETRYABLE = new Set([429, 502, 503, 504]);
const MAX_ANSWER_BYTES = 64 * 1024;
const CONTENT_TYPES = { "http/json": "application/json", "http/protobuf": "application/x-protobuf" };

type WholeResponse = Response & { body: Buffer };

export type ExportOutcome =
  | { readonly accepted: true; readonly rejected: number }
  | { readonly accepted: false; readonly cause: string; readonly mayRetry: boolean; readonly waitMs: number };

/**
 * Posts spans to one OTLP/HTTP endpoint, over a connection that it keeps. It uses the gateway's own HTTP client: with
 * one worker, a socket of `node:http` in the process makes Node's code for every other socket slower.
 */
export class CollectorClient {
  readonly settings: SpanExportSettings;
  readonly #url: URL;
  #client: Client | undefined;
  #trust: { readonly files: object; readonly context: SecureContext } | undefined;

  constructor(settings: SpanExportSettings) {
    this.settings = settings;
    this.#url = new URL(settings.url);
  }

  /** Tries once, and never rejects. The spans are all in one encoding. */
  async post(spans: readonly string[], signal: AbortSignal): Promise<ExportOutcome> {
    const protocol = protocolOf(spans[0] ?? "");
    try {
      const request = await this.#requestFor(spans, protocol);
      this.#client ??= new Http1Client(await this.#endpoint());
      const client = this.#client;
      const { status, headers, body } = await this.#send(client, request, signal, false).catch((error) => {
        if (!isClosedWhileIdle(error)) throw error;
        return this.#send(client, request, signal, true);
      });
      if (status >= 200 && status < 300) return { accepted: true, rejected: rejectedSpans(body, protocol) };
      const waitMs = retryAfterMs(headers.get("retry-after"));
      return { accepted: false, cause: `it answers ${status}`, mayRetry: RETRYABLE.has(status), waitMs };
    } catch (error) {
      // The next attempt reads the TLS files again, in case they have been renewed.
      this.close();
      const isLate = signal.aborted || (error instanceof UpstreamError && error.fault === "timeout");
      const cause = isLate ? "it did not answer in time" : reasonOf(error);
      return { accepted: false, cause, mayRetry: true, waitMs: 0 };
    }
  }

  close(): void {
    this.#client?.close();
    this.#client = undefined;
  }

  async #endpoint(): Promise<Endpoint> {
    const { hostname, port, protocol } = this.#url;
    const address = hostname.replace(/^\[|\]$/g, "");
    if (protocol === "http:") return { address, port: Number(port || 80) };
    const tls = { secureContext: await this.#context(), servername: isIP(address) ? undefined : address };
    return { address, port: Number(port || 443), tls };
  }

  /** A context with the system's authorities is slow to make, so it is kept until the files change. */
  async #context(): Promise<SecureContext> {
    const { tlsFiles } = this.settings;
    const { clientContext } = await import("../../util/authorities.js");
    const [ca, cert, key] = await Promise.all(
      [tlsFiles.ca, tlsFiles.cert, tlsFiles.key].map((file) => file && readFile(file)),
    );
    const files = { ca, cert, key };
    if (!this.#trust || !isDeepStrictEqual(files, this.#trust.files))
      this.#trust = { files, context: clientContext(files) };
    return this.#trust.context;
  }

  async #requestFor(spans: readonly string[], protocol: OtlpProtocol): Promise<Request> {
    const { resource, gzip: compresses } = this.settings;
    const { host, pathname, search, username, password } = this.#url;
    const plain = encodeRequest(spans, resource, protocol);
    const headers = Fields.from({ "user-agent": "servicegateway" });
    if (username || password) {
      const credentials = Buffer.from(toBytes(`${username}:${password}`), "latin1");
      headers.set("authorization", `Basic ${credentials.toString("base64")}`);
    }
    for (const [name, value] of Object.entries(this.settings.headers)) headers.set(name, value);
    headers.set("content-type", CONTENT_TYPES[protocol]);
    if (compresses) headers.set("content-encoding", "gzip");
    return {
      method: "POST",
      target: pathname + search,
      host: headers.get("host") ?? host,
      headers,
      body: compresses ? await promisify(gzip)(plain) : plain,
      websocket: false,
      expectsContinue: false,
    };
  }

  /** Once there is a status, that has decided, and a body that breaks off is no failure. */
  #send(client: Client, request: Request, signal: AbortSignal, fresh: boolean): Promise<WholeResponse> {
    const { timeoutMs } = this.settings;
    const timeouts = { connect: timeoutMs, response: timeoutMs, idle: timeoutMs };
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const abort = (): void => call.abort();
      const chunks: Buffer[] = [];
      let head: Response | undefined;
      const call = client.send(
        request,
        { timeouts, fresh },
        {
          onInterim() {},
          onError() {},
          onResponse(response) {
            head = response;
            readStart(response.body, chunks);
          },
          onDone(error) {
            signal.removeEventListener("abort", abort);
            if (head) resolve({ ...head, body: Buffer.concat(chunks) });
            else reject(error);
          },
        },
      );
      signal.addEventListener("abort", abort);
    });
  }
}

const isClosedWhileIdle = (error: unknown): boolean =>
  error instanceof UpstreamError && (error.fault === "stale" || error.fault === "unprocessed");

/** The failure of several addresses has no message of its own, and OpenSSL's buries its reason in codes. */
function reasonOf(error: unknown): string {
  const cause = error instanceof UpstreamError ? error.cause : error;
  if (cause instanceof AggregateError) return cause.errors.map(messageOf).join("; ");
  if (cause instanceof Error && "library" in cause && "reason" in cause) return `TLS failed: ${cause.reason}`;
  return messageOf(error);
}

/** Adds the chunks of a body to the list, until there are `MAX_ANSWER_BYTES`. */
function readStart(body: Body, chunks: Buffer[]): void {
  if (!isStream(body)) {
    chunks.push(body);
    return;
  }
  let length = 0;
  const write = (chunk: Buffer): boolean => {
    chunks.push(chunk);
    length += chunk.length;
    if (length > MAX_ANSWER_BYTES) body.cancel();
    return true;
  };
  body.pipeTo({ write, end() {}, abort() {} });
}

/** RFC 9110, 10.2.3: seconds or a date. */
function retryAfterMs(value = ""): number {
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(ms) ? 0 : ms;
}
