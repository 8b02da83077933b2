import { type Query, type QueryResult, RegistryError } from "../port.js";
import type { ConsulSettings } from "./settings.js";
import type { ResponseValidator } from "./shapes.js";
import type { ConsulRequest, ConsulResponse, ConsulTransport } from "./transport.js";

/** Less than 60 s, after which common proxies close a silent connection. */
const DEFAULT_WAIT_MS = 55_000;
/** Consul's own maximum. */
const MAX_WAIT_MS = 600_000;

const HINTS: Readonly<Record<number, string>> = {
  403: "check the ACL token and its policy",
  429: "too many connections or requests; see `limits` in the agent's configuration",
};

/** Consul normalizes a path after decoding it, so `.`, `..` and `//` lead elsewhere however they are escaped. */
const UNTIDY = /(^|\/)(\.\.?(\/|$)|\/)/;

/** The reason why this key, name or ID cannot be put in a path of Consul's API, or undefined if it can. */
export function whyUnaddressable(name: string): string | undefined {
  if (!UNTIDY.test(name) && !/\p{Surrogate}/u.test(name)) return undefined;
  return `Consul cannot address ${JSON.stringify(name)}: a name must be valid Unicode, and no part between slashes may be empty, "." or ".."`;
}

/** Escapes a key, a name or an ID for a path. */
export function escaped(name: string): string {
  const reason = whyUnaddressable(name);
  if (reason) throw new RegistryError(reason, 400);
  return encodeURIComponent(name).replaceAll("%2F", "/").replaceAll("%3A", ":");
}

/**
 * Escapes a key that is only read. It may contain `//`, since reads follow Consul's redirect to the normalized key.
 */
export const escapedForReading = (key: string): string => key.split("/").map(escaped).join("/");

interface ConsulEndpoint<T> extends Pick<ConsulRequest, "path" | "params"> {
  readonly shape: ResponseValidator;
  /** The value to return for a 404, for endpoints that use this status to say that there is nothing. */
  readonly missing?: T;
  /** In place of `JSON.parse`. */
  readonly parse?: (text: string) => unknown;
}

/**
 * Consul redirects the key `a//b` to `a/b`. The new path is computed here rather than taken from the response, so
 * that a redirect cannot send the token to another place.
 */
function redirectedKey({ path }: ConsulRequest, { status, headers }: ConsulResponse): string | undefined {
  if (![301, 307, 308].includes(status) || !path.includes("//") || !path.startsWith("kv/")) return undefined;
  const tidy = path.replace(/\/{2,}/g, "/");
  return headers.location?.includes("/v1/kv/") ? tidy : undefined;
}

/**
 * Whether ACLs have filtered an answer. Consul says so in a header since 1.11, and only to a caller with a token.
 * Without the header, an empty answer is the only sign.
 */
function filteringOf({ headers }: ConsulResponse, value: unknown): QueryResult<unknown>["filtered"] {
  if (headers["x-consul-results-filtered-by-acls"] === "true") return "yes";
  const denies = headers["x-consul-default-acl-policy"] === "deny";
  return denies && Object.keys(value ?? {}).length === 0 ? "maybe" : undefined;
}

/** The conventions that Consul's endpoints share: statuses, indexes, consistency and ACL headers. */
export class ConsulApi {
  readonly #settings: ConsulSettings;
  readonly #transport: ConsulTransport;

  constructor(settings: ConsulSettings, transport: ConsulTransport) {
    this.#settings = settings;
    this.#transport = transport;
  }

  /** A read that can block. */
  async read<T>(endpoint: ConsulEndpoint<T>, query: Query = {}): Promise<QueryResult<T>> {
    const { maxStaleMs, cached } = query;
    const call = this.#callFor(endpoint, query);
    const answer = await this.#transport.send(call);
    const { status, headers } = answer;
    const path = redirectedKey(call, answer);
    if (path) return this.read({ ...endpoint, path }, query);

    const index = String(headers["x-consul-index"]);
    const hasIndex = /^\d{1,20}$/.test(index);
    const missing = status === 404 && hasIndex ? endpoint.missing : undefined;
    const value = missing ?? this.#decode<T>(call, answer, endpoint.shape, endpoint.parse);
    if (!hasIndex) throw this.#failure(call, status, "without a valid X-Consul-Index; is this Consul?");
    const result = { value, index: BigInt(index), filtered: filteringOf(answer, value) };
    // The agent counts `Age` from the moment at which it lost touch with the servers.
    if (cached) return { ...result, staleMs: Number(headers.age) * 1000 || undefined };

    // Consul's streaming backend does not know about the leader, so the header about the leader is ignored there.
    const leaderless =
      headers["x-consul-knownleader"] === "false" && headers["x-consul-query-backend"] !== "streaming";
    if (!maxStaleMs) {
      if (leaderless) throw this.#failure(call, status, "from a server that knows no leader");
      return result;
    }
    const staleMs = Number(headers["x-consul-lastcontact"]) || undefined;
    if (staleMs && staleMs > maxStaleMs) {
      return this.read(endpoint, { ...query, index: undefined, maxStaleMs: undefined });
    }
    return { ...result, staleMs, leaderless: leaderless || undefined };
  }

  /** A request that is answered with JSON, and has no index. */
  async json<T>(call: ConsulRequest, shape: ResponseValidator): Promise<T> {
    return this.#decode(call, await this.#transport.send(call), shape);
  }

  /** A PUT whose response has no body. Returns false if it failed with a message that matches `unknown`. */
  async command(request: Omit<ConsulRequest, "method">, unknown?: RegExp): Promise<boolean> {
    const call: ConsulRequest = { ...request, method: "PUT" };
    const answer = await this.#transport.send(call);
    if ((answer.status === 404 || answer.status === 500) && unknown?.test(answer.text)) return false;
    this.#expectSuccess(call, answer);
    if (/^\s*</.test(answer.text))
      throw this.#failure(call, answer.status, "and a web page; is this Consul?");
    return true;
  }

  #callFor({ path, params }: ConsulEndpoint<unknown>, query: Query): ConsulRequest {
    const { index, signal, timeoutMs } = query;
    const waitMs = index
      ? Math.min(Math.max(Math.ceil(query.waitMs ?? DEFAULT_WAIT_MS), 1), MAX_WAIT_MS)
      : undefined;
    const common = {
      dc: query.datacenter || this.#settings.datacenter,
      ns: query.namespace || undefined,
      partition: query.partition || undefined,
      peer: query.peer || undefined,
      "sameness-group": query.samenessGroup || undefined,
      near: query.near || undefined,
      stale: Boolean(query.maxStaleMs),
      cached: query.cached,
      index: index || undefined,
      wait: waitMs && (waitMs % 1000 ? `${waitMs}ms` : `${waitMs / 1000}s`),
    };
    return { method: "GET", path, params: { ...params, ...common }, waitMs, timeoutMs, signal };
  }

  #decode<T>(
    call: ConsulRequest,
    answer: ConsulResponse,
    shape: ResponseValidator,
    parse: (text: string) => unknown = JSON.parse,
  ): T {
    this.#expectSuccess(call, answer);
    let value: unknown;
    try {
      value = parse(answer.text);
    } catch {
      throw this.#failure(call, answer.status, "and a body that is not JSON; is this Consul?");
    }
    if (!shape(value)) throw this.#failure(call, answer.status, "and JSON of another shape; is this Consul?");
    return value as T;
  }

  #expectSuccess(call: ConsulRequest, { status, text }: ConsulResponse): void {
    if (status === 200) return;
    const { token } = this.#settings;
    const said = (token ? text.replaceAll(token, "[token]") : text).slice(0, 300).replace(/\s+/g, " ").trim();
    const hint = HINTS[status];
    throw this.#failure(call, status, [said, hint && `(${hint})`].filter(Boolean).join(" "));
  }

  #failure({ method, path }: ConsulRequest, status: number, detail: string): RegistryError {
    const message = `Consul at ${this.#settings.url} answered ${method} /v1/${path} with ${status} ${detail}`;
    return new RegistryError(message.trimEnd(), status);
  }
}
