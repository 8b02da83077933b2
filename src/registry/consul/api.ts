import { type Query, RegistryError, type Result } from "../port.js";
import type { ConsulSettings } from "./settings.js";
import type { Shape } from "./shapes.js";
import { type Answer, type Call, type Limits, Transport } from "./transport.js";

/** Below the 60 s after which common proxies close a silent connection. */
const DEFAULT_WAIT_MS = 55_000;
/** Consul's own maximum. */
const MAX_WAIT_MS = 600_000;

const HINTS: Readonly<Record<number, string>> = {
  403: "check the ACL token and its policy",
  429: "too many connections or requests; see `limits` in the agent's configuration",
};

/** Escapes a key, a name or an ID for a path. */
export function escaped(name: string): string {
  // Consul tidies the path after decoding it, so however these were escaped, they would name something else.
  if (/(^|\/)(\.\.?(\/|$)|\/)/.test(name) || /\p{Surrogate}/u.test(name)) {
    throw new RegistryError(
      `Consul cannot address ${JSON.stringify(name)}: a name must be valid Unicode, and no part between slashes may be empty, "." or ".."`,
      400,
    );
  }
  return encodeURIComponent(name).replaceAll("%2F", "/").replaceAll("%3A", ":");
}

/** The conventions that Consul's endpoints share: statuses, indexes, consistency and ACL headers. */
export class Api {
  readonly #settings: ConsulSettings;
  readonly #transport: Transport;

  constructor(settings: ConsulSettings, limits: Partial<Limits>) {
    this.#settings = settings;
    this.#transport = new Transport(settings, limits);
  }

  /** A read that can block. `missing` is the value for a 404, where the endpoint says "none" that way. */
  async read<T>(
    endpoint: Pick<Call, "path" | "params"> & { readonly shape: Shape; readonly missing?: T },
    query: Query = {},
  ): Promise<Result<T>> {
    const { index, maxStaleMs, signal, datacenter } = query;
    const waitMs = index
      ? Math.min(Math.max(Math.ceil(query.waitMs ?? DEFAULT_WAIT_MS), 1), MAX_WAIT_MS)
      : undefined;
    const params = {
      ...endpoint.params,
      dc: datacenter || this.#settings.datacenter,
      stale: Boolean(maxStaleMs),
      index: index || undefined,
      wait: waitMs && (waitMs % 1000 ? `${waitMs}ms` : `${waitMs / 1000}s`),
    };
    const call: Call = { method: "GET", path: endpoint.path, params, waitMs, signal };
    const answer = await this.#transport.send(call);
    const { status, headers } = answer;

    const answeredIndex = String(headers["x-consul-index"]);
    const hasIndex = /^\d{1,20}$/.test(answeredIndex);
    const missing = status === 404 && hasIndex ? endpoint.missing : undefined;
    const value = missing ?? this.#decode<T>(call, answer, endpoint.shape);
    if (!hasIndex) throw this.#failure(call, status, "without a valid X-Consul-Index; is this Consul?");
    // The streaming backend does not know about the leader, so its header means nothing.
    if (headers["x-consul-knownleader"] === "false" && headers["x-consul-query-backend"] !== "streaming") {
      throw this.#failure(call, status, "from a server that knows no leader");
    }
    if (maxStaleMs && Number(headers["x-consul-lastcontact"]) > maxStaleMs) {
      return this.read(endpoint, { datacenter, signal });
    }
    const filtered =
      headers["x-consul-results-filtered-by-acls"] === "true" ||
      (headers["x-consul-default-acl-policy"] === "deny" && Object.keys(value ?? {}).length === 0);
    return { value, index: BigInt(answeredIndex), ...(filtered && { filtered }) };
  }

  /** A request that is answered with JSON, and has no index. */
  async json<T>(call: Call, shape: Shape): Promise<T> {
    return this.#decode(call, await this.#transport.send(call), shape);
  }

  /** A PUT that is answered with nothing. Gives false if it failed with a message that matches `unknown`. */
  async command(request: Omit<Call, "method">, unknown?: RegExp): Promise<boolean> {
    const call: Call = { ...request, method: "PUT" };
    const answer = await this.#transport.send(call);
    if ((answer.status === 404 || answer.status === 500) && unknown?.test(answer.text)) return false;
    this.#expectSuccess(call, answer);
    if (/^\s*</.test(answer.text))
      throw this.#failure(call, answer.status, "and a web page; is this Consul?");
    return true;
  }

  close(): void {
    this.#transport.close();
  }

  #decode<T>(call: Call, answer: Answer, shape: Shape): T {
    this.#expectSuccess(call, answer);
    let value: unknown;
    try {
      value = JSON.parse(answer.text);
    } catch {
      throw this.#failure(call, answer.status, "and a body that is not JSON; is this Consul?");
    }
    if (!shape(value)) throw this.#failure(call, answer.status, "and JSON of another shape; is this Consul?");
    return value as T;
  }

  #expectSuccess(call: Call, { status, text }: Answer): void {
    if (status === 200) return;
    const { token } = this.#settings;
    const said = (token ? text.replaceAll(token, "[token]") : text).slice(0, 300).replace(/\s+/g, " ").trim();
    const hint = HINTS[status];
    throw this.#failure(call, status, [said, hint && `(${hint})`].filter(Boolean).join(" "));
  }

  #failure({ method, path }: Call, status: number, detail: string): RegistryError {
    const message = `Consul at ${this.#settings.url} answered ${method} /v1/${path} with ${status} ${detail}`;
    return new RegistryError(message.trimEnd(), status);
  }
}
