import type { ConnectionOptions } from "node:tls";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { type ClientTls, loadClientTls } from "../../gateway/upstream/client-tls.js";
import { clientContext } from "../../util/authorities.js";

/** Throws if a file that the settings name cannot be used. */
export type TlsOptionsFor = (url: URL) => ConnectionOptions;

/**
 * How to connect to the provider's URL, the key URL and a hook's URL: with the system's authorities, and with the
 * `backend.tls` of the provider's application. The files are read when they are first needed.
 */
export function providerTls(provider: ApplicationEntry | undefined): TlsOptionsFor {
  const { tls, urls = [] } = provider?.application.backend ?? {};
  if (!tls) return () => ({ secureContext: clientContext() });
  // A server name and an unchecked certificate are meant for the application's own servers. Only the file may
  // choose them here, since whoever passes for the key URL can be any user.
  const ownOrigins = provider?.source.trust?.providerByUrl ? urls.map((url) => new URL(url).origin) : [];
  const forOthers = { ...tls, server_name: undefined, insecure_skip_verify: false };
  const loaded = new Map<boolean, ClientTls>();
  return (url) => {
    const own = ownOrigins.includes(url.origin);
    const trust = loaded.get(own) ?? loadClientTls(own ? tls : forOthers, true);
    if (trust instanceof Error) throw trust;
    loaded.set(own, trust);
    return trust.optionsFor(url.hostname);
  };
}
