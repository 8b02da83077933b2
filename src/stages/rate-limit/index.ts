import type { Snapshot } from "../../gateway/snapshot.js";
import { defineStage, type StageHost } from "../../gateway/stage.js";
import { formatDuration } from "../../util/duration.js";
import type { Limiter } from "./limiter.js";
import { type Quota, quotaOf, quotaOfStep } from "./quota.js";

const NAMES_SHOWN = 5;

export async function openLimiter(host: StageHost): Promise<Limiter> {
  const { Limiter } = await import("./limiter.js");
  return new Limiter(host.useStore(), host.log, host.countInGateway);
}

function describe({ burst, windowMs, isShared, refills, source }: Quota): string {
  if (!refills)
    return `${burst} per ${formatDuration(windowMs)} for each client, from ${isShared ? "the shared quota" : "a quota of its own"}`;
  const each = source?.kind === "header" ? `value of ${source.key}` : (source?.kind ?? "client");
  const tokenMs = Number((windowMs / burst).toPrecision(9));
  return `${burst} at once and then one every ${formatDuration(tokenMs)}, for each ${each}`;
}

export const rateLimit = defineStage({
  name: "rate_limit",
  config: () => import("./config.js"),
  plan: (entry, settings) => quotaOf(entry, settings.rate_limiting),
  describe,
  guard: {
    isStricter: (rival, own) =>
      !own || rival.burst < own.burst || rival.burst / rival.windowMs < own.burst / own.windowMs,
  },
  open: openLimiter,
  create: (quota, limiter, { step, route, settings }) =>
    limiter.stage(step ? quotaOfStep(quota, step, route.entry, settings.rate_limiting) : quota),
  review: warnOfMissingQuota,
});

/** The shared quota may come from the file or from KV, so only a snapshot shows that it has no numbers. */
function warnOfMissingQuota({ applications, rate_limiting }: Snapshot): string[] {
  if (rate_limiting?.burst !== undefined) return [];
  const names = applications.filter((it) => it.application.rate_limiting === true).map((it) => it.name);
  if (names.length === 0) return [];
  const shown = names.slice(0, NAMES_SHOWN).map((name) => JSON.stringify(name));
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return [
    `"rate_limiting": true limits nothing for ${shown.join(", ")}${more} until "burst" and "window" are set, in the section "rate_limiting" or in the KV store`,
  ];
}
