import { availableCores } from "../server/cores.js";
import { isLoopback } from "../util/request-guard.js";
import { defineCommand } from "./command.js";
import {
  configFileOf,
  configFlag,
  DEFAULT_CONFIG_FILE,
  DEFAULT_PORTS,
  debugFlag,
  workersFlag,
} from "./common-flags.js";
import { type FlagValues, port, text, toggle, UsageError } from "./flags.js";

const FLAGS = {
  config: configFlag,
  addr: text("ADDRESS", "address for proxied traffic (default: all interfaces)", undefined),
  port: port("port for proxied traffic; 0 picks a free one", DEFAULT_PORTS.proxy),
  "admin-addr": text("ADDRESS", "address of the admin listener", "127.0.0.1"),
  "admin-port": port("port of the admin listener", DEFAULT_PORTS.admin),
  "monitor-addr": text("ADDRESS", "address for /status, /ready and /metrics (default 0.0.0.0)", undefined),
  "monitor-port": port("port for /status, /ready and /metrics", DEFAULT_PORTS.monitor),
  workers: workersFlag(undefined),
  dev: toggle(
    "loopback only, no file needed; turns on the embedded registry, discovery and -consul-base gateway",
  ),
  debug: debugFlag,
  "cpu-profile": text("FILE", "write a CPU profile on exit; each worker writes FILE.PID", undefined),
  "consul-base": text("PREFIX", "KV prefix to read applications from, and to watch", undefined),
  "data-dir": text("DIR", "directory for state (default ~/.local/state/servicegateway)", undefined),
  "ui-dir": text("DIR", "directory whose login.html replaces the built-in login page", undefined),
  dispatch: text("MODE", "without effect: routing types mix freely", undefined),
};

type ServeFlags = FlagValues<typeof FLAGS>;

/** Undefined means all interfaces, and so does an empty value, as in Go. */
function hostOf(
  flags: ServeFlags,
  name: "addr" | "admin-addr" | "monitor-addr",
  usual?: string,
): string | undefined {
  const host = (flags[name] ?? (flags.dev ? "127.0.0.1" : usual))?.replace(/^\[(.*)\]$/, "$1");
  if (flags.dev && !isLoopback(host ?? "")) {
    throw new UsageError(`-dev listens on loopback only, but -${name} is "${host}"`);
  }
  return host || undefined;
}

export const command = defineCommand({
  usage: "[COMMAND] [flags]",
  description: "Runs the gateway. SIGHUP reloads the configuration; SIGTERM and SIGINT stop it gracefully.",
  flags: FLAGS,
  positionals: 1,
  async run(flags, [argument]) {
    const options = {
      configFile: configFileOf(flags.config, argument) ?? (flags.dev ? undefined : DEFAULT_CONFIG_FILE),
      proxy: { host: hostOf(flags, "addr"), port: flags.port },
      admin: { host: hostOf(flags, "admin-addr"), port: flags["admin-port"] },
      monitor: { host: hostOf(flags, "monitor-addr", "0.0.0.0"), port: flags["monitor-port"] },
      dev: flags.dev,
      consulBase: flags["consul-base"] || (flags.dev ? "gateway" : undefined),
      dataDir: flags["data-dir"] || undefined,
      uiDir: flags["ui-dir"] || undefined,
      workers: flags.workers ?? availableCores(),
      debug: flags.debug,
      cpuProfile: flags["cpu-profile"] || undefined,
    };
    const { runGateway } = await import("./run-gateway.js");
    return runGateway(options);
  },
});
