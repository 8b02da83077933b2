import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import { Redis as Client, type RedisOptions } from "ioredis";
import type { Redis as Settings } from "../../config/schema/redis.js";
import { clientContext } from "../../util/authorities.js";

/** How long one sentinel may take before the next is asked. */
export const SENTINEL_TIMEOUT_MS = 400;

function endpoint(address: string): { host: string; port: number } {
  const colon = address.lastIndexOf(":");
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(address.slice(colon + 1)) };
}

/** Read for each connection, so that renewed files take effect. */
function tlsOptions(
  { ca_file, cert_file, key_file, server_name }: Settings,
  host?: string,
): ConnectionOptions {
  const name = server_name ?? host;
  return {
    secureContext: clientContext({
      ...(ca_file && { ca: readFileSync(ca_file) }),
      ...(cert_file && key_file && { cert: readFileSync(cert_file), key: readFileSync(key_file) }),
    }),
    // RFC 6066 section 3: SNI takes no IP address.
    ...(name && !isIP(name) && { servername: name }),
    ...(name && { checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate) }),
  };
}

function whereTo(settings: Settings, attempt: number): RedisOptions {
  const { sentinel } = settings;
  if (!sentinel) {
    const { host, port } = endpoint(settings.address);
    return { host, port, ...(settings.tls && { tls: tlsOptions(settings, host) }) };
  }
  // Each attempt begins at another sentinel, since one that is cut off keeps naming the old master.
  const first = attempt % sentinel.addresses.length;
  const tls = settings.tls && tlsOptions(settings);
  return {
    name: sentinel.master,
    sentinels: [...sentinel.addresses.slice(first), ...sentinel.addresses.slice(0, first)].map(endpoint),
    sentinelUsername: sentinel.username,
    sentinelPassword: sentinel.password,
    sentinelCommandTimeout: SENTINEL_TIMEOUT_MS,
    sentinelRetryStrategy: () => null,
    sentinelReconnectStrategy: () => 1000,
    updateSentinels: false,
    failoverDetector: true,
    ...(tls && { tls, sentinelTLS: tls, enableTLSForSentinelMode: true }),
  };
}

/**
 * An ioredis client for one connection, which never queues, resends or reconnects. The database number is not passed
 * to it, because ioredis would carry on in database 0 if `SELECT` were refused.
 */
export function createClient(settings: Settings, attempt: number): Client {
  return new Client({
    ...whereTo(settings, attempt),
    username: settings.username,
    password: settings.password,
    protocol: 2,
    replyMapping: "legacy",
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    disableClientInfo: true,
    disconnectTimeout: 0,
  });
}
