import { isDeepStrictEqual } from "node:util";
import { backendsOf } from "../../config/backends.js";
import type { Config } from "../../config/schema.js";
import type { ConsulClient } from "../../registry/consul/client.js";
import type { Registry } from "../../registry/port.js";
import { configSchema, defaultDiscovery } from "../../stages/config.js";
import type { DataDir } from "../../util/data-dir.js";
import { type Log, messageOf } from "../../util/log.js";

export interface RegistryOptions {
  readonly dev: boolean;
  readonly consulBase: string | undefined;
  readonly dataDir: DataDir;
}

export interface RegistryConnection {
  readonly registry: Registry;
  /** Names its state on disk, so that the state of one registry is never used for another. */
  readonly identity: string;
  /** How many requests it can have under way, if there is a limit. */
  readonly connections?: number;
}

interface ConsulConnection extends RegistryConnection {
  readonly registry: ConsulClient;
  readonly settings: unknown;
}

interface EmbeddedConnection extends RegistryConnection {
  reload(): unknown;
  close(): Promise<void>;
}

const DEFAULT_MAX_CONNECTIONS = 32;
const CONSUL_VARIABLES = ["CONSUL_HTTP_ADDR", "CONSUL_HTTP_TOKEN", "CONSUL_HTTP_TOKEN_FILE"];

/** Fills in what `-dev` turns on. */
export function withDevDefaults(config: Config): Config {
  const defaults = configSchema.parse({ registry: {} });
  const discovery = config.discovery ?? defaultDiscovery(config);
  return {
    ...config,
    discovery: discovery && { ...discovery, gateway_tags: discovery.gateway_tags ?? true },
    registry: config.consul ? undefined : (config.registry ?? defaults.registry),
  };
}

function needsConsul(config: Config, consulBase: string | undefined): boolean {
  if (consulBase !== undefined || config.discovery || config.announce) return true;
  if (config.tls?.acme?.consul_prefix !== undefined) return true;
  const named = config.consul !== undefined || CONSUL_VARIABLES.some((name) => process.env[name]);
  return Object.values(config.applications)
    .flatMap(backendsOf)
    .concat(Object.values(config.tcp ?? {}).map(({ backend }) => backend))
    .some(({ service, connect }) => connect || (named && service !== undefined));
}

/** Decides which registry a configuration means, if any. The libraries of each are loaded only for it. */
export class Connector {
  readonly #options: RegistryOptions;
  readonly #log: Log;
  #atStart: { readonly registry: Config["registry"] } | undefined;
  #embedded: EmbeddedConnection | undefined;
  #consul: ConsulConnection | undefined;

  constructor(options: RegistryOptions, log: Log) {
    this.#options = options;
    this.#log = log;
  }

  /** Gives the same object while nothing has changed. Consul is not contacted; a bad setting rejects. */
  async connect(config: Config): Promise<RegistryConnection | undefined> {
    if (!this.#atStart) {
      this.#atStart = { registry: config.registry };
      if (config.registry) this.#embedded = await this.#startEmbedded(config.registry);
    } else if (!isDeepStrictEqual(config.registry, this.#atStart.registry)) {
      this.#log.warn('the change to "registry" needs a restart; until then the registry stays as it is');
      return this.#embedded ?? this.#consul;
    }
    if (this.#embedded) return this.#embedded;
    const before = this.#consul;
    this.#consul = needsConsul(config, this.#options.consulBase) ? await this.#client(config) : undefined;
    if (before !== this.#consul) before?.registry.closeIdleConnections();
    return this.#consul;
  }

  /** Rereads the embedded registry's `config_dir`, or the TLS files for Consul. */
  async reload(): Promise<void> {
    try {
      this.#consul?.registry.reloadTls();
      await this.#embedded?.reload();
    } catch (error) {
      this.#log.error(messageOf(error));
    }
  }

  async close(): Promise<void> {
    await (this.#embedded ?? this.#consul?.registry)?.close();
  }

  async #startEmbedded(settings: NonNullable<Config["registry"]>): Promise<EmbeddedConnection> {
    const { startEmbeddedRegistry } = await import("../../registry/embedded/start.js");
    const started = await startEmbeddedRegistry(settings, { dataDir: this.#options.dataDir, log: this.#log });
    return {
      registry: started.registry,
      identity: "embedded",
      reload: () => started.reload(),
      close: () => started.close(),
    };
  }

  async #client({ consul }: Config): Promise<ConsulConnection> {
    const { consulSettings } = await import("../../registry/consul/settings.js");
    const settings = consulSettings(consul, process.env);
    const most = consul?.max_connections ?? DEFAULT_MAX_CONNECTIONS;
    // The agent may still count a connection that we have just closed, so we stay a little below the limit.
    const connections = most - Math.ceil(most / 16);
    if (this.#consul?.connections === connections && isDeepStrictEqual(this.#consul.settings, settings)) {
      return this.#consul;
    }
    const { ConsulClient } = await import("../../registry/consul/client.js");
    const registry = new ConsulClient(settings, { connections });
    const { datacenter = "", namespace, partition } = settings;
    const tenancy = namespace || partition ? ` ${partition ?? ""}/${namespace ?? ""}` : "";
    return { registry, identity: `${registry.name} ${datacenter}${tenancy}`, connections, settings };
  }
}
