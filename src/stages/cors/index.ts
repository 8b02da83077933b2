import { preflightOf } from "../../gateway/headers/cors.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { defineStage } from "../../gateway/stage.js";
import { originMatcher } from "./origins.js";

export type CorsOptions = Exclude<ApplicationEntry["application"]["cors"], false | undefined>;

const plan = ({ application }: ApplicationEntry): CorsOptions | undefined => application.cors || undefined;
const open = () => import("./stages.js");

/** Puts the CORS headers on every answer. It stands outside the guards, so that pages can read their refusals. */
export const cors = defineStage({
  name: "cors",
  config: () => import("./config.js"),
  plan,
  describe: ({ origins, credentials }) =>
    `lets pages of ${origins.includes("*") ? "any origin" : origins.join(", ")} read the answers${credentials ? ", with credentials" : ""}`,
  open,
  create: (options, { corsStage }, { route }) => corsStage(options, route.entry),
});

/** CORS headers that are written as they are given. */
export interface CorsHeaderOptions {
  /** Compared as they are. `*` is any. */
  readonly origins: readonly string[];
  /** RE2, and not anchored. */
  readonly originRegexes: readonly string[];
  readonly credentials: boolean;
  readonly methods: readonly string[];
  readonly headers: readonly string[];
  readonly expose: readonly string[];
  readonly maxAgeSeconds: number;
  /** Adds `Vary: Origin` even where every origin gets the same. */
  readonly varies: boolean;
}

/**
 * Unlike `cors`, it refuses no preflight and leaves the backend's own CORS headers in place, as Traefik does. It runs
 * only as a step.
 */
export const corsHeaders = defineStage({
  name: "cors_headers",
  plan: (): CorsHeaderOptions | undefined => undefined,
  describe: ({ origins, originRegexes, credentials }) =>
    `answers preflights, and lets pages of ${[...origins, ...originRegexes].join(", ") || "no further origin"} read the answers${credentials ? ", with credentials" : ""}`,
  foresee: (_options, { request }) =>
    preflightOf(request)?.method && request.headers.get("origin")
      ? { verdict: "answers", status: 200, reason: "it answers every preflight" }
      : undefined,
  open: () => import("./given-headers.js"),
  create: (options, { corsHeadersStage }) => corsHeadersStage(options),
});

/** Answers preflights. It stands behind the guards that need no token, and in front of all others. */
export const corsPreflight = defineStage({
  name: "cors_preflight",
  plan,
  describe: ({ methods, headers }) =>
    `answers preflights, and allows ${methods?.join(", ") ?? "any method"} with ${headers ? headers.join(", ") || "no further header" : "any header"}`,
  foresee({ origins }, { request }) {
    const origin = preflightOf(request) && request.headers.get("origin");
    if (origin === undefined) return undefined;
    return originMatcher(origins)(origin)
      ? { verdict: "answers", status: 204, reason: "the preflight comes from an allowed origin" }
      : { verdict: "refuses", status: 403, reason: `the preflight's origin is not in "cors.origins"` };
  },
  open,
  create: (options, { preflightStage }) => preflightStage(options),
});
