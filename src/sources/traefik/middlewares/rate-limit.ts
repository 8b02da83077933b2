import { stepOf } from "../../../gateway/stage.js";
import { rateLimit as rateLimitStage } from "../../../stages/rate-limit/index.js";
import { bucketQuota, type QuotaSource } from "../../../stages/rate-limit/quota.js";
import { addressChoiceOf } from "./addresses.js";
import type { MiddlewareBuilder } from "./builder.js";
import { checkedHeaderName } from "./header-text.js";
import type { OptionReader } from "./options.js";

const MAX_REQUESTS = 1_000_000_000;
const MAX_PERIOD_MS = 366 * 24 * 3_600_000;
/** The stores count time in milliseconds, and must be able to hold the moment at which a bucket is full. */
const MAX_REFILL_MS = 100 * MAX_PERIOD_MS;

function sourceOf(criterion: OptionReader | undefined): QuotaSource {
  if (!criterion) return { kind: "address" };
  const strategy = criterion.section("ipstrategy");
  const name = criterion.text("requestheadername");
  const byHost = criterion.flag("requesthost");
  if ([strategy, name, byHost].filter(Boolean).length > 1)
    criterion.refuse("", 'may have only one of "ipStrategy", "requestHeaderName" and "requestHost"');
  const key = name && checkedHeaderName(criterion, "requestheadername", name).toLowerCase();
  if (byHost || key === "host" || key === "x-forwarded-host") return { kind: "host" };
  // Traefik writes these itself, and a client must not choose its own counter with them.
  if (key && key !== "x-real-ip" && key !== "x-forwarded-for") return { kind: "header", key };
  return { kind: "address", choice: addressChoiceOf(strategy) };
}

export const rateLimit: MiddlewareBuilder = (options, { title }) => {
  const average = options.integer("average") ?? 0;
  const burst = options.integer("burst") || 1;
  const periodMs = options.duration("period") || 1000;
  const source = sourceOf(options.section("sourcecriterion"));
  if (options.has("redis"))
    options.warn("redis", "is ignored; requests are counted in the gateway's own store");
  if (average === 0) {
    options.warn("average", "is 0 or missing, so nothing is limited");
    return [];
  }
  if (average > MAX_REQUESTS) options.refuse("average", `must be at most ${MAX_REQUESTS}`);
  if (periodMs < 1 || periodMs > MAX_PERIOD_MS) options.refuse("period", "must be from 1ms to a year");
  if (burst > MAX_REQUESTS || (burst * periodMs) / average > MAX_REFILL_MS)
    options.refuse("burst", "is too large for this rate; lower it");
  return [stepOf(rateLimitStage, bucketQuota(burst, periodMs / average, source), title)];
};
