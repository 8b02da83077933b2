import { hostname } from "node:os";
import { createLog } from "../util/log.js";
import { ConsulClient } from "./consul/client.js";
import { consulSettings } from "./consul/settings.js";
import type { CheckDefinition, Registration } from "./model.js";
import { keepRegistered } from "./registration.js";

/** The flags of `servicegateway announce`. */
export interface AnnounceOptions {
  /** The service's name. */
  readonly name: string;
  /** The port on which this instance listens. */
  readonly port: number;
  /** The default joins the name, the host name, the address if one is given, and the port. */
  readonly id?: string | undefined;
  /** The default is the address of the agent's node. */
  readonly address?: string | undefined;
  /** The tag `gateway` asks a gateway with `discovery` for a route. */
  readonly tags?: readonly string[] | undefined;
  /** The same as `tags`, in the flag's spelling. */
  readonly tag?: string | readonly string[] | undefined;
  /** Such as `{ zone: "eu-1" }`. */
  readonly meta?: Readonly<Record<string, string>> | undefined;
  /** An `http://`, `https://` or `tcp://` URL for the agent to probe. Without it, it passes while this process runs. */
  readonly check?: string | undefined;
  /** The agent, as `host:port` or a URL. The default is `CONSUL_HTTP_ADDR`, or 127.0.0.1:8500. */
  readonly consulAddr?: string | undefined;
  /** The same as `consulAddr`. */
  readonly httpAddr?: string | undefined;
  /** The ACL token. The default is `CONSUL_HTTP_TOKEN`. */
  readonly token?: string | undefined;
  /** Takes the messages. The default writes warnings to standard error. */
  readonly log?: { info(message: string): void; warn(message: string): void } | undefined;
}

export interface Announcement {
  /** The instance's ID in the registry. */
  readonly id: string;
  /** Resolves once the agent has accepted. Rejects if it refuses, or if `stop` comes first. */
  readonly registered: Promise<void>;
  /** Deregisters. It never rejects, and waits two seconds at most. */
  stop(): Promise<void>;
}

/** Consul takes no shorter time. */
const REAP = { DeregisterCriticalServiceAfter: "1m" };

function checkOf(target: string | undefined): CheckDefinition {
  if (target === undefined) return { TTL: "5s", Status: "passing", ...REAP };
  const url = URL.canParse(target) ? new URL(target) : undefined;
  const probe = { Interval: "2s", Timeout: "2s", ...REAP };
  if (url?.protocol === "http:" || url?.protocol === "https:") return { HTTP: url.href, ...probe };
  if (url?.protocol === "tcp:" && url.port) return { TCP: url.host, ...probe };
  throw new TypeError(`check takes an http:// or https:// URL, or tcp://host:port, not "${target}"`);
}

/** Throws a TypeError whose message starts with the option's name. */
export function registrationOf(options: AnnounceOptions): Registration & { readonly ID: string } {
  const { name, port, meta } = options;
  if (typeof name !== "string" || name.trim() === "") throw new TypeError("name is required");
  if (!Number.isInteger(port) || port < 1 || port > 65_535) {
    throw new TypeError(`port takes a whole number from 1 to 65535, not ${JSON.stringify(port)}`);
  }
  const address = options.address?.replace(/^\[(.*)\]$/, "$1") || undefined;
  if (address && /[\s/]|^[^:]*:\d+$/.test(address)) {
    throw new TypeError(`address takes a host name or an IP address alone, not "${address}"`);
  }
  const usualId = [name, hostname(), ...(address ? [address.replaceAll(":", "-")] : []), port].join("-");
  return {
    Name: name,
    ID: options.id || usualId,
    Address: address,
    Port: port,
    Tags: [...new Set([options.tags ?? [], options.tag ?? []].flat())],
    Meta: meta,
    Check: checkOf(options.check),
  };
}

/**
 * Registers a service with Consul or the embedded registry, and keeps it registered until `stop`. It returns
 * at once and tries in the background while the agent is away. Like a server, it keeps the process alive. It
 * installs no signal handler: call `stop` from your own, before you close the service's port.
 *
 * @throws If an option is not valid.
 * @example
 * const announcement = announce({ name: "orders", port: 3000, tags: ["gateway"] });
 * process.once("SIGTERM", () => announcement.stop().then(() => server.close()));
 */
export function announce(options: AnnounceOptions): Announcement {
  const registration = registrationOf(options);
  const { consulAddr, httpAddr, token, log: sink = { ...createLog(), info() {} } } = options;
  const registry = new ConsulClient(
    consulSettings(undefined, process.env, { address: consulAddr ?? httpAddr, token }),
  );
  const warn = (message: string): void => sink.warn(message);
  const log = { debug() {}, info: (message: string) => sink.info(message), warn, error: warn };
  const kept = keepRegistered(registry, registration, { log });
  let stopping: Promise<void> | undefined;
  return {
    id: registration.ID,
    registered: kept.registered,
    stop() {
      stopping ??= kept.stop().then(() => registry.close());
      return stopping;
    },
  };
}
