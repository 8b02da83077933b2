import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import type { Config } from "../../src/config/schema.js";
import { startEmbeddedRegistry } from "../../src/registry/embedded/start.js";
import type { Registration } from "../../src/registry/model.js";
import { DataDir } from "../../src/util/data-dir.js";
import { recordingLog } from "./log.js";

type Settings = Partial<NonNullable<Config["registry"]>> & { dataDir?: string };

/** The embedded registry in this process, as `node-1` on free ports. The caller closes it: for `beforeAll`. */
export async function openRegistry({ dataDir, ...settings }: Settings = {}) {
  const dir = dataDir ?? mkdtempSync(join(tmpdir(), "servicegateway-test-"));
  const removeDir = () => dataDir ?? rmSync(dir, { recursive: true, force: true });
  const { log, lines: logged } = recordingLog();
  const running = await startEmbeddedRegistry(
    { address: "127.0.0.1:0", dns_address: "127.0.0.1:0", node: "node-1", ...settings },
    { dataDir: new DataDir(dir), log },
  ).catch((error) => {
    removeDir();
    throw error;
  });
  const { host: address, port } = new URL(running.url);
  return {
    ...running,
    /** `host:port`, as `-consul-addr` takes it. */
    address,
    port: Number(port),
    logged,
    register: (registration: Registration) => running.registry.register(registration),
    /** With a passing TTL check, `service:<ID>`, for `setStatus`. */
    registerChecked: (registration: Registration) =>
      running.registry.register({ Check: { TTL: "1h", Status: "passing" }, ...registration }),
    setStatus: (id: string, status: "passing" | "warning" | "critical") =>
      running.registry.updateCheck(`service:${id}`, status),
    /** Anything but a string is stored as JSON. */
    put: (key: string, value: unknown) =>
      running.registry.putKey(key, typeof value === "string" ? value : JSON.stringify(value)),
    async close() {
      await running.close();
      removeDir();
    },
  };
}

/** The same, until `close` or the end of the test. To restart one, give both the same `dataDir` and `address`. */
export async function startRegistry(settings: Settings = {}) {
  const registry = await openRegistry(settings);
  onTestFinished(registry.close);
  return registry;
}

export type TestRegistry = Awaited<ReturnType<typeof openRegistry>>;
