import { once } from "node:events";
import { type AddressInfo, isIP } from "node:net";
import { hostname } from "node:os";
import type { Config } from "../../config/schema.js";
import type { DataDir } from "../../util/data-dir.js";
import { authority, type ListenAddress } from "../../util/listen.js";
import type { Log } from "../../util/log.js";
import { listenForManagement } from "../../util/management-listener.js";
import { isLoopback } from "../../util/request-guard.js";
import { apiServer } from "./api/server.js";
import { serveDns } from "./dns/server.js";
import { EmbeddedRegistry } from "./registry.js";

export interface RunningRegistry {
  readonly registry: EmbeddedRegistry;
  /** Of the HTTP interface. */
  readonly url: string;
  readonly dnsPort: number;
  /** Rereads `config_dir`. */
  reload(): Promise<void>;
  close(): Promise<void>;
}

/** For a `host:port` that the schema has accepted. */
function endpointOf(address: string): ListenAddress {
  const colon = address.lastIndexOf(":");
  const host = address.slice(0, colon).replace(/^\[(.*)\]$/, "$1");
  return { host: host || undefined, port: Number(address.slice(colon + 1)) };
}

function nodeAddress({ host = "" }: ListenAddress): string {
  return isIP(host) && !/^[0.:]+$/.test(host) ? host : "127.0.0.1";
}

export async function startEmbeddedRegistry(
  settings: NonNullable<Config["registry"]>,
  { dataDir, log }: { readonly dataDir: DataDir; readonly log: Log },
): Promise<RunningRegistry> {
  const endpoint = endpointOf(settings.address);
  const registry = await EmbeddedRegistry.open({
    dataDir,
    node: settings.node ?? hostname(),
    address: nodeAddress(endpoint),
    configDir: settings.config_dir,
    log,
  });
  const closers = [() => registry.close()];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse()) await closer();
  };

  try {
    let onLoopback = true;
    const server = apiServer(registry, { token: settings.token, onLoopback: () => onLoopback, log });
    const { address, url } = await listenForManagement(server, endpoint, "registry", log);
    onLoopback = isLoopback(address);
    closers.push(async () => {
      server.close().closeAllConnections();
      await once(server, "close");
    });
    const dns = await serveDns(registry, endpointOf(settings.dns_address), log);
    closers.push(dns.close);

    log.info(`the registry listens on ${url}, and for DNS on ${authority(dns.address, dns.port)}`);
    if (!onLoopback && !settings.token) {
      log.warn(`anyone who reaches ${url} can change services and routes: set registry.token`);
    }
    const { port } = server.address() as AddressInfo;
    const reachable = authority(/^[0.:]+$/.test(address) ? "127.0.0.1" : address, port);
    registry.watches.start({ address: reachable, token: settings.token });
    closers.push(() => registry.watches.stop());
    return { registry, url, dnsPort: dns.port, reload: () => registry.reload(), close };
  } catch (error) {
    await close();
    throw error;
  }
}
