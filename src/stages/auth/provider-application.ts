import { byPrecedence } from "../../gateway/routing/clash.js";
import { afterPrefix } from "../../gateway/routing/spelling.js";
import type { ApplicationEntry, Authentication, Settings } from "../../gateway/snapshot.js";

const normal = (url: string): string => new URL(url).href.replace(/\/$/, "");

/** It needs no token, so a service must not be able to become it by registering under its name or address. */
export function isProviderApplication(
  entry: ApplicationEntry,
  settings: Authentication | undefined,
): boolean {
  if (!settings) return false;
  const { providerByName, providerByUrl } = entry.source.trust ?? {};
  const { service, url } = settings.provider;
  if (providerByName && entry.name === service) return true;
  if (!providerByUrl || url === undefined) return false;
  const { urls } = entry.application.backend;
  return urls.length > 0 && urls.every((own) => normal(own) === normal(url));
}

/** The provider's own application. Of several, the one that `provider.service` names. */
export function findProvider(
  entries: readonly ApplicationEntry[],
  settings: Authentication | undefined,
): ApplicationEntry | undefined {
  const found = entries.filter((entry) => isProviderApplication(entry, settings)).sort(byPrecedence);
  return found.find(({ name }) => name === settings?.provider.service) ?? found[0];
}

export const authenticationPath = (base: string): string => `${base.replace(/\/+$/, "")}/authenticate`;

/** A server, by its origin or by the name of its service, and a base path on it without a trailing slash. */
interface Address {
  readonly server: string;
  readonly base: string;
}

const CONSUL_NAME = /([^.]+)\.service\.(?:[^.]+\.)?consul$/;
const LOOPBACK_NAMES = ["localhost", "[::1]"];

/** Other names of one server give the same address, or a route by such a name would get past the hook. */
function addressOf(text: string): Address {
  const { hostname, origin, pathname } = new URL(text);
  const name = hostname.replace(/\.$/, "");
  const service = CONSUL_NAME.exec(name)?.[1];
  const host = LOOPBACK_NAMES.includes(name) ? "127.0.0.1" : name;
  const server = service === undefined ? origin.replace(`//${hostname}`, `//${host}`) : `service ${service}`;
  return { server, base: pathname.replace(/\/$/, "") };
}

function addressesOf({ application: { backend } }: ApplicationEntry): Address[] {
  if (backend.urls.length > 0) return backend.urls.map(addressOf);
  return [
    { server: `service ${backend.service?.toLowerCase()}`, base: (backend.path ?? "").replace(/\/$/, "") },
  ];
}

type ProviderSettings = Pick<Settings, "authentication" | "provider">;

function providerAddresses({ authentication, provider }: ProviderSettings): Address[] {
  const url = authentication?.provider.url;
  return [...(url === undefined ? [] : [addressOf(url)]), ...(provider ? addressesOf(provider) : [])];
}

/** Whether an application is the provider's own, or has a backend on the provider's server. */
export function reachesProvider(entry: ApplicationEntry, settings: ProviderSettings): boolean {
  if (isProviderApplication(entry, settings.authentication)) return true;
  const servers = providerAddresses(settings).map(({ server }) => server);
  return servers.length > 0 && addressesOf(entry).some(({ server }) => servers.includes(server));
}

/** The paths of `upstreamTarget` under which an application's requests can arrive at the provider's `/authenticate`. */
export function signInPaths(entry: ApplicationEntry, settings: ProviderSettings): string[] {
  const isProvider = isProviderApplication(entry, settings.authentication);
  const addresses = addressesOf(entry);
  // An upstream target is made for the first address, and moved to another one's base only when it is sent.
  const firstBase = addresses[0]?.base ?? "";
  return addresses.flatMap(({ server, base }) =>
    providerAddresses(settings)
      .filter((provider) => isProvider || provider.server === server)
      .flatMap((provider) => afterPrefix(authenticationPath(provider.base), base) ?? [])
      .map((rest) => firstBase + rest),
  );
}
