import { type StageName, stagesInUse } from "../../gateway/chain.js";
import { sharedSettings } from "../../gateway/settings.js";
import type { ApplicationEntry, Snapshot } from "../../gateway/snapshot.js";
import { basicAuthorization } from "../../gateway/upstream/credentials.js";
import { accessOf, writerOf } from "../../stages/auth/policy.js";
import { isProviderApplication } from "../../stages/auth/provider-application.js";
import { quotaOf } from "../../stages/rate-limit/quota.js";
import type { Explanation } from "./types.js";

type Describe = (entry: ApplicationEntry, snapshot: Snapshot, method: string) => string;

function duration(ms: number): string {
  if (ms % 3_600_000 === 0) return `${ms / 3_600_000}h`;
  if (ms % 60_000 === 0) return `${ms / 60_000}m`;
  return ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;
}

/** Headers are named, but their values never shown. */
const DETAILS: Record<StageName, Describe> = {
  measure: () => "counts the request in the metrics",
  identify: (entry, { authentication }) =>
    authentication && accessOf(entry, authentication) === "open"
      ? "needs no token; takes the gateway's own off the request"
      : "looks up the token, and takes it off the request",
  rate_limit(entry, { rateLimiting }) {
    const { burst, windowMs = 0 } = quotaOf(entry, rateLimiting) ?? {};
    const scope = entry.application.rate_limiting === true ? "the shared quota" : "a quota of its own";
    return `${burst} per ${duration(windowMs)} for each client, from ${scope}`;
  },
  auth(entry, { authentication }, method) {
    if (!authentication) return "";
    const required = accessOf(entry, authentication) === "required";
    const need = !required
      ? "a token is optional"
      : method === "OPTIONS"
        ? "OPTIONS needs no token"
        : "needs a token";
    return `${need}; the JWT goes in ${writerOf(entry, authentication).name}`;
  },
  cache({ application: { caching } }, { cachingDefaults }) {
    const ttl = caching?.ttl ?? cachingDefaults?.ttl;
    const flushes = caching?.auto_flush ?? cachingDefaults?.auto_flush ?? true;
    const keeps = `keeps answers to GET as long as they say${ttl ? `, or else ${duration(ttl * 1000)}` : ""}`;
    return flushes ? `${keeps}; an unsafe request purges its URL` : keeps;
  },
  token_swap: (entry, { authentication }) =>
    isProviderApplication(entry, authentication)
      ? "swaps the JWTs in the provider's answers for tokens"
      : "withholds answers that hold a JWT of the provider",
  rewrite_links: () => "maps the backend's links to public URLs",
  headers({ application: { backend } }, { proxy }) {
    const names = ["X-Forwarded-*", "X-Request-Id", ...Object.keys(proxy.set_req_headers)];
    if (basicAuthorization(backend)) names.push("Authorization (basic)");
    return `sets ${names.join(", ")}`;
  },
  forward({ application: { backend } }) {
    const { service, tag, balance, retries, timeouts, protocol, health_check, preserve_host } = backend;
    const facts = [
      service !== undefined && `to the service ${service}${tag ? ` with the tag ${tag}` : ""}`,
      balance,
      `${retries} ${retries === 1 ? "retry" : "retries"}`,
      `waits ${duration(timeouts.response)} for an answer`,
      protocol === "h2" && "HTTP/2",
      preserve_host && "keeps the client's Host",
      health_check && `checks health every ${duration(health_check.interval)}`,
    ];
    return facts.filter(Boolean).join(", ");
  },
};

export function describeStages(
  entry: ApplicationEntry,
  snapshot: Snapshot,
  method: string,
): Explanation["stages"] {
  return stagesInUse(entry, sharedSettings(snapshot)).map((name) => ({
    name,
    detail: DETAILS[name](entry, snapshot, method),
  }));
}
