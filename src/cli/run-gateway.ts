import { startCpuProfile } from "../server/cpu-profile.js";
import { createDataPlane, createStore } from "../server/create.js";
import type { SelfRegistration } from "../server/self-registration.js";
import { DataDir, defaultDataDir } from "../util/data-dir.js";
import type { ListenAddress } from "../util/listen.js";
import { createLog } from "../util/log.js";
import { isLoopback } from "../util/request-guard.js";
import { stopSignal } from "./signals.js";

export interface RunOptions {
  readonly configFile: string | undefined;
  readonly proxy: ListenAddress;
  readonly admin: ListenAddress;
  readonly monitor: ListenAddress;
  /** Turns on the embedded registry and discovery. */
  readonly dev?: boolean;
  readonly consulBase?: string;
  readonly dataDir?: string;
  readonly uiDir?: string;
  readonly workers: number;
  readonly debug: boolean;
  readonly cpuProfile?: string;
  onReady?(urls: { proxy: string; admin: string; monitor: string }): void;
}

/** Wires the parts together and serves until a signal comes. Gives the exit status. */
export async function runGateway(options: RunOptions): Promise<number> {
  const log = createLog(options);
  const stopRequested = stopSignal(log);
  const finishProfile = await startCpuProfile(options.cpuProfile);

  const { configFile, consulBase, uiDir, dev = false } = options;
  const dataDir = new DataDir(options.dataDir ?? defaultDataDir());
  const store = createStore(dataDir, log);
  const dataPlane = await createDataPlane(options, store, log);
  // Imported only now, so that they load while the workers do.
  const [{ ControlPlane }, { Ports }] = await Promise.all([
    import("../control/control-plane.js"),
    import("../server/ports.js"),
  ]);
  const control = new ControlPlane({ configFile, consulBase, dev, dataDir, uiDir, store }, dataPlane, log);
  process.on("SIGHUP", () => control.reload());

  const ports = new Ports(options, control, dataPlane, log);
  const { proxy, admin, monitor } = await control.start((config) => ports.open(config));
  ports.serve();

  const warnIfOpen = (): void => {
    if (isLoopback(admin.address) || control.config.admin.token) return;
    log.warn(`the admin listener on ${admin.url} is open to the network without a token: set admin.token`);
  };
  warnIfOpen();
  control.on("config", warnIfOpen);

  let registration: SelfRegistration | undefined;
  const register = async (): Promise<void> => {
    if (!control.registry && !registration) return;
    const { SelfRegistration } = await import("../server/self-registration.js");
    if (control.state === "draining") return;
    const {
      registry,
      config: { announce, zone },
    } = control;
    registration ??= new SelfRegistration(log);
    registration.update({ registry, consulBase: consulBase !== undefined, announce, zone, proxy, monitor });
  };

  // Registered only now, so that the first check of /ready passes.
  if (await Promise.race([control.ready().then(() => true), stopRequested.then(() => false)])) {
    await register();
    control.on("config", () => void register());
    log.info(`ready: proxy on ${proxy.url}, admin on ${admin.url}, monitor on ${monitor.url}`);
    options.onReady?.({ proxy: proxy.url, admin: admin.url, monitor: monitor.url });
  }

  const signal = await stopRequested;
  control.stop();
  await registration?.stop();
  await ports.closeTraffic();
  log.info(`${signal}: finishing the requests under way`);
  await dataPlane.drain();
  await control.close();
  await finishProfile();
  log.info("stopped");
  return 0;
}
