import type { ApplicationEntry, Snapshot } from "../../gateway/snapshot.js";

export interface Quota {
  /** The start of its counters' keys. */
  readonly prefix: string;
  readonly isShared: boolean;
  readonly burst: number;
  readonly windowMs: number;
  readonly onStoreError: "local" | "reject";
}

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
  return quota(`app:${name.replace(/[%:]/g, encodeURIComponent)}`, own.burst, own.window, settings);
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
