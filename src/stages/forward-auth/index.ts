import { isDeepStrictEqual } from "node:util";
import type { Backend } from "../../config/schema.js";
import { defineStage } from "../../gateway/stage.js";
import { isRealPreflight } from "../auth/anonymous.js";
import { tokenPlaces } from "../auth/credentials.js";
import { accessOf } from "../auth/policy.js";
import {
  copiedByServer,
  copiedToBackendOf,
  dropMatching,
  isCredentialKey,
  keyMatcher,
} from "./copied-headers.js";

export interface ForwardAuthOptions {
  readonly url: string;
  readonly copy_headers?: readonly string[] | undefined;
  // The rest is for steps, whose URL the operator has named too.
  /** An RE2 expression for the names of further headers to copy. */
  readonly copyMatching?: string | undefined;
  /** In lower case: the only headers of the client that the service gets. Absent: all. */
  readonly askWith?: readonly string[] | undefined;
  /** The service also gets the `X-Forwarded-*` headers of a trusted proxy and of earlier steps. */
  readonly passesForwarded?: boolean;
  /** The service is also told the public port, and the prefix that earlier steps have stripped. */
  readonly tellsPortAndPrefix?: true;
  /** In lower case: the header of a 2xx that names the user for the access log. */
  readonly userKey?: string | undefined;
  /** The service is asked with the request's method, and not with GET. */
  readonly keepsMethod?: boolean;
  /** The only cookies of a 2xx that the client gets, in place of the backend's of those names. Absent: all. */
  readonly cookies?: readonly string[];
  /** A relative `Location` of the service is taken to be under its own URL. */
  readonly resolvesLocation?: boolean;
  /** Where a 401 of the service sends the client. */
  readonly signInUrl?: string | undefined;
  /** The service is asked about preflights too. */
  readonly guardsPreflights?: true;
  readonly tls?: Backend["tls"];
}

declare module "../../gateway/snapshot.js" {
  interface Settings {
    /** For each backend's server, the headers that it takes for the word of an authentication service. */
    readonly copiedHeaders: ReadonlyMap<string, readonly string[]>;
  }
}

/** The query may hold a key. */
const shownUrl = (url: string): string => url.replace(/[?#].*/, "");

/** Asks a service about each request, and lets in those that get a 2xx. */
export const forwardAuth = defineStage({
  name: "forward_auth",
  config: () => import("./config.js"),
  plan: ({ application }): ForwardAuthOptions | undefined => application.auth.forward,
  describe: ({ url, copy_headers = [] }) =>
    `asks ${shownUrl(url)}${copy_headers.length > 0 ? `; copies ${copy_headers.join(", ")}` : ""}`,
  foresee: ({ url, guardsPreflights }, { request }) =>
    !guardsPreflights && isRealPreflight(request)
      ? undefined
      : { verdict: "may_refuse", status: 401, reason: `${shownUrl(url)} decides, and is not asked here` },
  guard: { isStricter: (rival, own) => !isDeepStrictEqual(rival, own) },
  open: async () => new (await import("./stage.js")).ForwardAuth(),
  create: (options, state, context) => state.stage(options, context),
});

/** A backend cannot tell which route a request took. So no route to it may pass on a client's own `Remote-User`. */
export const dropCopiedHeaders = defineStage({
  name: "drop_copied_headers",
  derive: ({ applications }) => ({ copiedHeaders: copiedByServer(applications) }),
  plan: (entry, { copiedHeaders }) => copiedToBackendOf(entry, copiedHeaders),
  describe: (keys) => `removes the client's own ${keys.join(", ")}, which the backend trusts`,
  create(keys, _state, { route, settings: { authentication } }) {
    const isCopied = keyMatcher(keys);
    // A token must stay until it has been read. On a route that reads tokens, no header for one reaches the backend.
    const readsTokens = authentication && accessOf(route.entry, authentication) !== "open";
    const tokenKeys = readsTokens ? tokenPlaces(authentication).headers : [];
    const isUnwanted = (key: string): boolean =>
      isCopied(key) && !isCredentialKey(key) && !tokenKeys.includes(key);
    return (next) => (exchange, reply) => {
      dropMatching(exchange.request, isUnwanted);
      next(exchange, reply);
    };
  },
});
