import { copyObject } from "../../config/syntax/object.js";
import type { ConfigInput } from "../../sources/file/file-source.js";
import type { ListenAddress } from "../../util/listen.js";
import { createLog, type Log, oneLine } from "../../util/log.js";
import type { GatewayServerOptions } from "../gateway-server.js";
import type { GatewayLog, GatewayOptions } from "./types.js";

const LOOPBACK = "127.0.0.1";

export interface LibrarySettings extends Omit<GatewayServerOptions, "dataDir"> {
  readonly dataDir: string | undefined;
  readonly log: Log;
  readonly plugins: Readonly<Record<string, unknown>>;
}

export function readConfig(config: unknown): ConfigInput {
  if (typeof config === "string" && config !== "") return config;
  if (typeof config === "object" && config !== null) return copyObject(config);
  throw new TypeError('"config" must be an object, or the path of a file');
}

function readText(name: string, value: unknown): string | undefined {
  if (value === undefined || (typeof value === "string" && value !== "")) return value;
  throw new TypeError(`"${name}" must be text, and not empty`);
}

function readEndpoint(name: string, host: string, port: unknown): ListenAddress {
  if (typeof port === "number" && Number.isInteger(port) && port >= 0 && port <= 65_535)
    return { host, port };
  throw new TypeError(`"${name}" must be a whole number from 0 to 65535`);
}

function readLog(given: GatewayOptions["log"]): Log {
  if (given === undefined) return { ...createLog(), info() {} };
  if (given !== false && (typeof given !== "object" || given === null)) {
    throw new TypeError('"log" must be false, or an object with the methods debug, info, warn and error');
  }
  const log: GatewayLog = given || {};
  const writer = (level: keyof Log) => (message: string) => {
    try {
      log[level]?.(oneLine(message));
    } catch {
      // A broken logger must not fail the request or the reload that had something to say.
    }
  };
  return { debug: writer("debug"), info: writer("info"), warn: writer("warn"), error: writer("error") };
}

function readPlugins(given: unknown = {}): Record<string, unknown> {
  if (typeof given === "object" && given !== null && !(Symbol.iterator in given)) return { ...given };
  throw new TypeError('"plugins" must be an object that maps names to plugins');
}

/** Checks what the types promise, for callers without types, and fills in the defaults. */
export function readOptions(options: GatewayOptions): LibrarySettings {
  if (typeof options !== "object" || options === null) {
    throw new TypeError('createGateway needs an object with the key "config"');
  }
  const {
    config,
    port = 0,
    address,
    adminPort,
    monitorPort,
    dataDir,
    consulBase,
    log,
    plugins,
    ...others
  } = options;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) throw new TypeError(`createGateway has no option ${JSON.stringify(unknown)}`);
  const host = readText("address", address)?.replace(/^\[(.*)\]$/, "$1") ?? LOOPBACK;
  return {
    config: readConfig(config),
    proxy: readEndpoint("port", host, port),
    admin: adminPort === undefined ? undefined : readEndpoint("adminPort", LOOPBACK, adminPort),
    monitor: monitorPort === undefined ? undefined : readEndpoint("monitorPort", host, monitorPort),
    dataDir: readText("dataDir", dataDir),
    consulBase: readText("consulBase", consulBase),
    log: readLog(log),
    plugins: readPlugins(plugins),
    workers: 1,
    debug: false,
  };
}
