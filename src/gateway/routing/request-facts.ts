import { headerKey, headerText } from "../../http/fields.js";
import type { Downstream, Request } from "../../http/message.js";
import { pathEnd } from "./target.js";

/** The parts of a request that conditions look at. */
export type ConditionSubject = Pick<Request, "method" | "headers"> &
  Partial<Pick<Request, "host" | "websocket">> & {
    readonly downstream: Pick<Downstream, "listener">;
    /** After `trusted_proxies` had its say. Only rules read it. */
    readonly client?: Pick<Downstream, "address" | "scheme">;
  };

/** A header, by its name in lower case, or a query parameter. */
export interface RequestField {
  readonly kind: "header" | "query";
  readonly key: string;
}

const NONE: readonly string[] = [];

/** A browser may send these with a request, although its preflight neither carried nor announced them. */
const UNANNOUNCED = [
  "cookie",
  "authorization",
  "accept",
  "accept-language",
  "content-language",
  "content-type",
  "range",
];

/** A browser puts these on a preflight by itself, so their values there say nothing of the request to come. */
const OF_THE_PREFLIGHT = ["accept", "accept-language", "user-agent", "cache-control", "pragma", "priority"];

/** With these, some frameworks run another method than the one that was routed. */
const METHOD_OVERRIDE = /^x-(?:http-)?method(?:-override)?$/;

export const hasOverrideHeader = ({ headers }: ConditionSubject): boolean =>
  headers.lines.some(({ key }) => METHOD_OVERRIDE.test(headerKey(key)));

/** The names for which `headerValues` may have a value. */
export const headerKeysOf = ({ headers }: ConditionSubject): string[] => [
  "host",
  "upgrade",
  "connection",
  ...headers.lines.map(({ key }) => key),
];

/** The values of a header as text. Repeated lines count one by one, and also joined, since proxies may join them. */
export function headerValues({ headers, host, websocket }: ConditionSubject, key: string): readonly string[] {
  // The transports take these three out of the headers.
  if (key === "host") return host ? [host] : NONE;
  if (key === "upgrade") return websocket ? ["websocket"] : NONE;
  if (key === "connection") return websocket ? ["Upgrade", "upgrade"] : NONE;
  const values = headers.all(key).map(headerText);
  return values.length > 1 ? [...new Set(values), values.join(key === "cookie" ? "; " : ", ")] : values;
}

/** A request as conditions read it. Its query is parsed at most once, and only if a condition asks for it. */
export class RequestFacts {
  readonly request: ConditionSubject;
  /** For a CORS preflight, the method that it asks for. */
  readonly method: string;
  readonly isPreflight: boolean;
  readonly #target: string;
  #announced: readonly string[] = NONE;
  #query: URLSearchParams | undefined;
  #fields: readonly RequestField[] | undefined;

  constructor(request: ConditionSubject, target: string) {
    const { method, headers } = request;
    const asked =
      method === "OPTIONS" && headers.has("origin") && !hasOverrideHeader(request)
        ? headers.get("access-control-request-method")
        : undefined;
    this.request = request;
    this.method = asked ? asked.toUpperCase() : method;
    this.isPreflight = Boolean(asked);
    this.#target = target;
    if (asked) this.#announced = headers.tokens("access-control-request-headers");
  }

  valuesOf({ kind, key }: RequestField): readonly string[] {
    if (kind === "header") return headerValues(this.request, key);
    const values = this.#parameters.getAll(key);
    return values.length > 1 ? [...new Set(values)] : values;
  }

  /** Every field that the request has or announces, and maybe a few more. */
  get fields(): readonly RequestField[] {
    const named = (kind: RequestField["kind"], keys: Iterable<string>): RequestField[] =>
      [...new Set(keys)].map((key) => ({ kind, key }));
    this.#fields ??= [
      ...named("header", [...headerKeysOf(this.request), ...this.#announced]),
      ...named("query", this.#parameters.keys()),
    ];
    return this.#fields;
  }

  /**
   * Whether this is a preflight for a request that will have the header, with a value that cannot be known yet. If it
   * carries the header itself, the backend will act on that value, and so that value decides.
   */
  announces({ kind, key }: RequestField): boolean {
    if (kind !== "header" || !this.#announced.includes(key)) return false;
    return OF_THE_PREFLIGHT.includes(key) || !this.request.headers.has(key);
  }

  /** For a preflight that no route takes otherwise. */
  assumeUnannouncedHeaders(): void {
    this.#announced = [...this.#announced, ...UNANNOUNCED];
    this.#fields = undefined;
  }

  get #parameters(): URLSearchParams {
    this.#query ??= new URLSearchParams(headerText(this.#target.slice(pathEnd(this.#target))));
    return this.#query;
  }
}
