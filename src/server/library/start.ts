import { randomUUID } from "node:crypto";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ConfigError } from "../../config/problem.js";
import { supplyPlugins } from "../../stages/plugins/modules.js";
import type { BoundListener } from "../../util/listen.js";
import { GatewayServer } from "../gateway-server.js";
import type { FixedPorts } from "../ports.js";
import type { LibrarySettings } from "./options.js";

interface StartedServer {
  readonly server: GatewayServer;
  readonly bound: FixedPorts<BoundListener>;
  close(): Promise<void>;
}

/** The command's user reads a configuration's problems in the log. A program gets them in the error's message. */
export function rethrowForCaller(error: unknown): never {
  if (!(error instanceof ConfigError)) throw error;
  throw new ConfigError([`${error.message}:`, ...error.problems].join("\n"), error.problems);
}

export async function startInProcess({ log, plugins, ...settings }: LibrarySettings): Promise<StartedServer> {
  // Not the command's default, where gateways would share their tokens and contend for the registry's lock.
  const dataDir = settings.dataDir ?? join(tmpdir(), `servicegateway-${randomUUID()}`);
  const { modules, release } = supplyPlugins(plugins);
  const server = await GatewayServer.create({ ...settings, dataDir, supplied: { plugins: modules } }, log);
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed ??= server.close().finally(async () => {
      release();
      if (settings.dataDir === undefined) await rm(dataDir, { recursive: true, force: true });
    });
    return closed;
  };
  try {
    const bound = await server.start();
    await server.ready();
    return { server, bound, close };
  } catch (error) {
    // The caller needs the cause of the failed start, not that of a failed clean-up.
    await close().catch(() => {});
    return rethrowForCaller(error);
  }
}
