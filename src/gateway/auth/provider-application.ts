import type { ApplicationEntry, Authentication } from "../snapshot.js";

const normal = (url: string): string => new URL(url).href.replace(/\/$/, "");

/** It needs no token, so a service must not be able to become it by registering under its name or address. */
export function isProviderApplication(
  entry: ApplicationEntry,
  settings: Authentication | undefined,
): boolean {
  if (!settings || entry.source === "discovery") return false;
  const { service, url } = settings.provider;
  if (entry.name === service) return true;
  if (entry.source !== "file" || url === undefined) return false;
  const { urls } = entry.application.backend;
  return urls.length > 0 && urls.every((own) => normal(own) === normal(url));
}

export function reachesProvider({ application }: ApplicationEntry, { provider }: Authentication): boolean {
  const origin = provider.url && new URL(provider.url).origin;
  return origin !== undefined && application.backend.urls.some((url) => new URL(url).origin === origin);
}
