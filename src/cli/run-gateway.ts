import { startCpuProfile } from "../server/cpu-profile.js";
import { GatewayServer, type GatewayServerOptions } from "../server/gateway-server.js";
import { tuneRuntime } from "../server/runtime.js";
import { defaultDataDir } from "../util/data-dir.js";
import type { ListenAddress } from "../util/listen.js";
import { createLog } from "../util/log.js";
import { stopSignal } from "./signals.js";

export interface ServeOptions extends Omit<GatewayServerOptions, "config" | "dataDir"> {
  readonly configFile: string | undefined;
  readonly admin: ListenAddress;
  readonly monitor: ListenAddress;
  readonly dataDir?: string;
  onReady?(urls: { proxy: string; admin: string; monitor: string }): void;
}

/** Runs a gateway as the whole of this process, until a signal comes. Gives the exit status. */
export async function runGateway(options: ServeOptions): Promise<number> {
  const log = createLog(options);
  const stopRequested = stopSignal(log);
  const finishProfile = await startCpuProfile(options.cpuProfile);
  // Workers do this for themselves.
  if (options.workers <= 1) tuneRuntime();

  const dataDir = options.dataDir ?? defaultDataDir();
  const creating = GatewayServer.create({ ...options, config: options.configFile, dataDir }, log);
  let server: GatewayServer | undefined;
  process.on("SIGHUP", () => server?.refresh());
  server = await creating;
  const { proxy, admin, monitor } = await server.start();

  if (await Promise.race([server.ready().then(() => true), stopRequested.then(() => false)])) {
    const urls = { proxy: proxy.url, admin: admin?.url ?? "", monitor: monitor?.url ?? "" };
    log.info(`ready: proxy on ${urls.proxy}, admin on ${urls.admin}, monitor on ${urls.monitor}`);
    options.onReady?.(urls);
  }

  const signal = await stopRequested;
  await server.close(() => log.info(`${signal}: finishing the requests under way`));
  await finishProfile();
  log.info("stopped");
  return 0;
}
