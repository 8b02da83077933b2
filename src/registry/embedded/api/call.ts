import { parseDuration } from "../../../util/duration.js";
import { messageOf } from "../../../util/log.js";
import { type Query, RegistryError } from "../../port.js";

const MAX_BODY_BYTES = 512 * 1024;
const DEFAULT_WAIT_MS = 5 * 60_000;
const MAX_WAIT_MS = 10 * 60_000;

export type ApiHandler = (call: ApiRequest) => Promise<Response>;
/** Path → method → handler. A path that ends in a slash takes all that follows it. */
export type ApiRoutes = Readonly<Record<string, Readonly<Record<string, ApiHandler>>>>;

export const badRequest = (message: string): RegistryError => new RegistryError(message, 400);

export const notImplemented = (what: string): RegistryError =>
  new RegistryError(`The embedded registry does not implement ${what}: use Consul for that`, 501);

/** One request to the HTTP API, with methods that read its parameters as Consul does. */
export class ApiRequest {
  readonly params: URLSearchParams;
  /** What follows the route's path, decoded. */
  readonly rest: string;
  readonly #request: Request;

  constructor(request: Request, route: string) {
    const url = new URL(request.url);
    this.#request = request;
    this.params = url.searchParams;
    try {
      this.rest = decodeURIComponent(url.pathname.slice(route.length));
    } catch {
      throw badRequest("The path is not percent-encoded UTF-8");
    }
  }

  /** Returns `rest`, and refuses the request if that is empty. `what` names it in the message. */
  pathParameter(what: string): string {
    if (this.rest === "") throw badRequest(`Missing ${what}`);
    return this.rest;
  }

  /** In the spellings of Go's `strconv.ParseBool`. */
  boolean(name: string): boolean {
    const text = this.params.get(name);
    if (text === null) throw badRequest(`Missing value for ${name}`);
    if (/^(1|t|T|true|TRUE|True)$/.test(text)) return true;
    if (/^(0|f|F|false|FALSE|False)$/.test(text)) return false;
    throw badRequest(`Invalid value for ${name}: ${JSON.stringify(text)}`);
  }

  /** A switch such as `?passing`, which needs no value. */
  flag(name: string): boolean {
    return this.params.has(name) && (!this.params.get(name) || this.boolean(name));
  }

  integer(name: string): number | undefined {
    const text = this.params.get(name);
    if (text === null) return undefined;
    if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
    // Consul answers with this status too, although the mistake is the client's.
    throw new RegistryError(`Invalid value for ${name}: it must be a whole number from 0 to 2^53 - 1`, 500);
  }

  /** Refuses a request that is meant for another datacenter. */
  async requireDatacenter(registry: { datacenters(): Promise<readonly string[]> }): Promise<void> {
    const wanted = this.params.get("dc");
    if (wanted && !(await registry.datacenters()).includes(wanted)) {
      throw new RegistryError("No path to datacenter", 500);
    }
  }

  /** The blocking query that is asked for. It ends when the client leaves. */
  query(): Query {
    const { params } = this;
    if (params.has("consistent") && (params.has("stale") || params.has("cached"))) {
      throw badRequest(
        `Cannot specify ?${params.has("stale") ? "stale" : "cached"} with ?consistent, conflicting semantics.`,
      );
    }
    const asked = parseDuration(params.get("wait") || "0");
    if (asked === undefined) throw badRequest("Invalid wait time");
    const index = params.get("index") || "0";
    if (!/^\d{1,20}$/.test(index) || BigInt(index) >= 2n ** 64n) throw badRequest("Invalid index");
    const wait = asked > 0 ? Math.min(asked, MAX_WAIT_MS) : DEFAULT_WAIT_MS;
    return {
      index: BigInt(index) || undefined,
      // Up to a sixteenth more, so that clients that started together do not come back together.
      waitMs: Math.ceil(wait * (1 + Math.random() / 16)),
      signal: this.#request.signal,
    };
  }

  /** The body as it was sent, whatever the Content-Type says, since `curl -d` labels everything as a form. */
  async bytes(): Promise<Buffer> {
    const refuseAbove = (size: number): void => {
      if (size <= MAX_BODY_BYTES) return;
      throw new RegistryError(`Request body too large, max size: ${MAX_BODY_BYTES} bytes`, 413);
    };
    refuseAbove(Number(this.#request.headers.get("content-length")));
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of this.#request.body?.values({ preventCancel: true }) ?? []) {
      size += chunk.length;
      refuseAbove(size);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  async json(): Promise<unknown> {
    const text = (await this.bytes()).toString();
    try {
      return JSON.parse(text);
    } catch (error) {
      throw badRequest(`Request decode failed: ${messageOf(error)}`);
    }
  }

  reply(value: unknown, headers: Record<string, string> = {}): Response {
    const body = this.params.has("pretty") ? `${JSON.stringify(value, null, 4)}\n` : JSON.stringify(value);
    return new Response(body, { headers: { "Content-Type": "application/json", ...headers } });
  }
}

export function indexHeaders(index: bigint): Record<string, string> {
  return {
    "X-Consul-Index": String(index),
    "X-Consul-KnownLeader": "true",
    "X-Consul-LastContact": "0",
    "X-Consul-Query-Backend": "blocking-query",
  };
}

/** For an action whose answer is an empty 200. */
export function action(run: (call: ApiRequest) => Promise<unknown>): ApiHandler {
  return async (call) => {
    await run(call);
    return new Response(null, { headers: { "Content-Length": "0" } });
  };
}
