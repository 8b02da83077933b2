import type { AddressChoice } from "../../gateway/headers/chosen-address.js";
import type { ApplicationEntry, ChainStep, Snapshot } from "../../gateway/snapshot.js";

export interface Quota {
  /** The start of its counters' keys. */
  readonly prefix: string;
  readonly isShared: boolean;
  readonly burst: number;
  readonly windowMs: number;
  readonly onStoreError: "local" | "reject";
  /** Set for a token bucket: `burst` requests may come at once, and are earned back evenly in `windowMs`. */
  readonly refills?: true;
  /** What tells clients apart. Absent: the token, or else the address. */
  readonly source?: QuotaSource;
}

/** The header's name is in lower case. */
export type QuotaSource =
  | { readonly kind: "host" }
  | { readonly kind: "header"; readonly key: string }
  | { readonly kind: "address"; readonly choice?: AddressChoice | undefined };

type RateLimitSettings = Snapshot["rate_limiting"];

/** There is none until the file or the KV store gives its numbers. */
export function sharedQuota(settings: RateLimitSettings): Quota | undefined {
  if (settings?.burst === undefined || settings.window === undefined) return undefined;
  return quota("shared", settings.burst, settings.window, settings);
}

export function quotaOf(
  { name, application }: ApplicationEntry,
  settings: RateLimitSettings,
): Quota | undefined {
  const own = application.rate_limiting;
  if (typeof own === "boolean") return own ? sharedQuota(settings) : undefined;
  return ownQuota(name, own, settings);
}

export function ownQuota(
  name: string,
  { burst, window }: { burst: number; window: number },
  settings: RateLimitSettings,
): Quota {
  return quota(`app:${name.replace(/[%:]/g, encodeURIComponent)}`, burst, window, settings);
}

/** A token bucket for a step, which earns one request back every `tokenMs`. */
export function bucketQuota(burst: number, tokenMs: number, source: QuotaSource): Quota {
  const windowMs = burst * tokenMs;
  const prefix = `${burst}/${windowMs}:`;
  return { prefix, isShared: false, burst, windowMs, onStoreError: "local", refills: true, source };
}

/** A step knows neither its route nor the settings. With both, it counts apart from every other step. */
export function quotaOfStep(
  given: Quota,
  step: ChainStep,
  { name, steps = [] }: ApplicationEntry,
  settings: RateLimitSettings,
): Quota {
  const place = steps.filter(({ stage }) => stage === step.stage).indexOf(step);
  const prefix = `step:${name.replace(/[%:]/g, encodeURIComponent)}:${place}:${given.prefix}`;
  return { ...given, prefix, onStoreError: settings?.on_store_error ?? given.onStoreError };
}

/**
 * The numbers are part of the key, so new ones start new windows. Otherwise an hour's window would outlast
 * a change to a second, and requests refused under a small burst would use up a larger one.
 */
function quota(scope: string, burst: number, window: number, settings: RateLimitSettings): Quota {
  const windowMs = Math.ceil(window);
  const onStoreError = settings?.on_store_error ?? "local";
  return {
    prefix: `${scope}:${burst}/${windowMs}:`,
    isShared: scope === "shared",
    burst,
    windowMs,
    onStoreError,
  };
}
