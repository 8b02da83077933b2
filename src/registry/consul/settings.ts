import { readFileSync } from "node:fs";
import type { Config } from "../../config/schema.js";
import { messageOf } from "../../util/log.js";
import { type ConsulAddress, parseAddress } from "./address.js";

export interface ConsulFlags {
  readonly address?: string;
  readonly token?: string;
  readonly datacenter?: string;
}

export interface ConsulTls {
  readonly caFile?: string;
  /** A folder of PEM files. */
  readonly caPath?: string;
  readonly certFile?: string;
  readonly keyFile?: string;
  readonly serverName?: string;
  readonly verify: boolean;
}

export interface ConsulSettings {
  /** Contains no secret, so it can be used in messages and cache keys. */
  readonly url: string;
  readonly target: { readonly host: string; readonly port: number } | { readonly socketPath: string };
  /** What comes before `/v1`, where the agent is behind a proxy. */
  readonly pathPrefix: string;
  /** Absent for plain HTTP. */
  readonly tls?: ConsulTls;
  readonly token?: string;
  /** `user:password`, for HTTP basic authentication. */
  readonly auth?: string;
  readonly datacenter?: string;
  readonly namespace?: string;
  readonly partition?: string;
}

type ConsulEnvironment = Readonly<Record<string, string | undefined>>;
type ConsulSection = NonNullable<Config["consul"]>;

/**
 * Flags take precedence over the configuration file, and the file over Consul's environment variables. An empty
 * value counts as absent.
 */
export function consulSettings(
  config: Config["consul"],
  env: ConsulEnvironment,
  flags: ConsulFlags = {},
): ConsulSettings {
  const written = config ?? {};
  const address = chooseAddress(written, env, flags);
  const { scheme = "http", host = "127.0.0.1", port = 8500, socketPath, pathPrefix = "" } = address;
  const authority = `${host.includes(":") ? `[${host}]` : host}:${port}`;
  const auth = address.auth || env.CONSUL_HTTP_AUTH || undefined;
  return {
    url: socketPath ? `unix://${socketPath}` : `${scheme}://${authority}${pathPrefix}`,
    target: socketPath ? { socketPath } : { host, port },
    pathPrefix,
    tls: scheme === "https" ? chooseTls(written, env) : undefined,
    token: chooseToken(written, env, flags),
    auth: auth && !auth.includes(":") ? `${auth}:` : auth,
    datacenter: flags.datacenter || written.datacenter,
    // Consul's community edition refuses any `ns` parameter, even `default`.
    namespace: env.CONSUL_NAMESPACE === "default" ? undefined : env.CONSUL_NAMESPACE || undefined,
    partition: env.CONSUL_PARTITION || undefined,
  };
}

function chooseAddress(written: ConsulSection, env: ConsulEnvironment, flags: ConsulFlags): ConsulAddress {
  const ssl = (): "https" | undefined => (readBoolean(env, "CONSUL_HTTP_SSL") ? "https" : undefined);
  if (flags.address) {
    const given = parseAddress(flags.address, "the Consul address");
    return { ...given, scheme: given.scheme ?? written.scheme ?? ssl() };
  }
  const inherited = env.CONSUL_HTTP_ADDR ? parseAddress(env.CONSUL_HTTP_ADDR, "CONSUL_HTTP_ADDR") : {};
  const host = written.host?.replace(/^\[(.*)\]$/, "$1") ?? inherited.host;
  return {
    // A path and a password are inherited only if the host is still the one with which they were given.
    ...(host === inherited.host && inherited),
    // As in Consul's own commands, `http://` does not undo CONSUL_HTTP_SSL.
    scheme: written.scheme ?? ssl() ?? inherited.scheme,
    host,
    port: written.port ?? inherited.port,
    socketPath: written.host || written.port ? undefined : inherited.socketPath,
  };
}

function chooseTls(written: ConsulSection, env: ConsulEnvironment): ConsulTls {
  const certFile = written.cert_file || env.CONSUL_CLIENT_CERT || undefined;
  const keyFile = written.key_file || env.CONSUL_CLIENT_KEY || undefined;
  if (!certFile !== !keyFile) {
    throw new Error(
      "a client certificate for Consul needs both consul.cert_file (or CONSUL_CLIENT_CERT) and consul.key_file (or CONSUL_CLIENT_KEY)",
    );
  }
  const caFile = written.ca_file || env.CONSUL_CACERT || undefined;
  return {
    caFile,
    caPath: caFile ? undefined : env.CONSUL_CAPATH || undefined,
    certFile,
    keyFile,
    serverName: written.server_name || env.CONSUL_TLS_SERVER_NAME || undefined,
    verify: !(written.insecure_skip_verify ?? readBoolean(env, "CONSUL_HTTP_SSL_VERIFY") === false),
  };
}

function chooseToken(written: ConsulSection, env: ConsulEnvironment, flags: ConsulFlags): string | undefined {
  const token = (flags.token || written.token || readTokenFile(env) || env.CONSUL_HTTP_TOKEN)?.trim();
  if (token && !/^[\x20-\x7e]+$/.test(token)) {
    throw new Error("the Consul token must be one line of ASCII characters");
  }
  return token || undefined;
}

function readTokenFile({ CONSUL_HTTP_TOKEN_FILE: file }: ConsulEnvironment): string | undefined {
  try {
    return file && readFileSync(file, "utf8").trim();
  } catch (error) {
    throw new Error(`cannot read CONSUL_HTTP_TOKEN_FILE ${file}: ${messageOf(error)}`);
  }
}

/** Takes the spellings of Go's `strconv.ParseBool`. */
function readBoolean(env: ConsulEnvironment, name: string): boolean | undefined {
  const text = env[name];
  if (!text) return undefined;
  if (/^(1|t|true)$/i.test(text)) return true;
  if (/^(0|f|false)$/i.test(text)) return false;
  throw new Error(`${name} must be true or false, not ${JSON.stringify(text)}`);
}
