import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ListenAddress } from "../util/listen.js";
import { createLog, messageOf } from "../util/log.js";
import { defineCommand } from "./command.js";
import { DEFAULT_PORTS, debugFlag, workersFlag } from "./common-flags.js";
import { demoConfig } from "./demo/config.js";
import { showFailover } from "./demo/failover.js";
import { startIdentityProvider } from "./demo/identity.js";
import { registryAddress } from "./demo/ports.js";
import { startServices } from "./demo/services.js";
import { tour } from "./demo/tour.js";
import { type Flag, port } from "./flags.js";
import { runGateway } from "./run-gateway.js";

const REGISTRY_PORTS = { http: 8500, dns: 8600 } as const;

function portFlag(purpose: string, usual: number): Flag<number | undefined> {
  return port(`${purpose} (default ${usual}, or a free one if that is busy)`, undefined);
}

function endpoint(chosen: number | undefined, usual: number): ListenAddress {
  return { host: "127.0.0.1", port: chosen ?? usual, orFreePort: chosen === undefined };
}

export const command = defineCommand({
  usage: "demo [flags]",
  description: "Runs the gateway on loopback in front of a few example services, and prints requests to try.",
  flags: {
    port: portFlag("port for proxied traffic", DEFAULT_PORTS.proxy),
    "admin-port": portFlag("port of the admin listener", DEFAULT_PORTS.admin),
    "monitor-port": portFlag("port for /status, /ready and /metrics", DEFAULT_PORTS.monitor),
    "registry-port": portFlag("HTTP port of the embedded registry", REGISTRY_PORTS.http),
    "dns-port": portFlag("DNS port of the embedded registry", REGISTRY_PORTS.dns),
    workers: workersFlag(1),
    debug: debugFlag,
  },
  async run(flags) {
    const folder = mkdtempSync(join(tmpdir(), "servicegateway-demo-"));
    process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
    const configFile = join(folder, "gateway.json");
    const address = await registryAddress(flags["registry-port"], REGISTRY_PORTS.http);
    const dnsAddress = await registryAddress(flags["dns-port"], REGISTRY_PORTS.dns);
    const config = demoConfig({ address, dns_address: dnsAddress }, await startIdentityProvider());
    writeFileSync(configFile, `${JSON.stringify(config, null, 2)}\n`);

    const registry = `http://${address}`;
    const present = async (urls: { proxy: string; admin: string; monitor: string }): Promise<void> => {
      const account = await showFailover(`${urls.proxy}/hello`, await startServices(registry));
      process.stdout.write(account + tour({ ...urls, registry }, configFile));
    };

    return runGateway({
      configFile,
      dataDir: join(folder, "data"),
      proxy: endpoint(flags.port, DEFAULT_PORTS.proxy),
      admin: endpoint(flags["admin-port"], DEFAULT_PORTS.admin),
      monitor: endpoint(flags["monitor-port"], DEFAULT_PORTS.monitor),
      workers: flags.workers,
      debug: flags.debug,
      onReady: (urls) =>
        void present(urls).catch((error: unknown) =>
          createLog().error(`the demo failed: ${messageOf(error)}`),
        ),
    });
  },
});
