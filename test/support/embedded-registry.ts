import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { EmbeddedRegistry } from "../../src/registry/embedded/registry.js";
import { DataDir } from "../../src/util/data-dir.js";
import { tempDir } from "./gateway.js";
import { recordingLog } from "./log.js";

/** An embedded registry in this process, until the test ends. */
export async function openEmbedded({
  dir = tempDir(),
  configDir,
}: {
  dir?: string;
  configDir?: string;
} = {}) {
  const { log, lines: warnings } = recordingLog("warn");
  const registry = await EmbeddedRegistry.open({ dataDir: new DataDir(dir), node: "node-1", configDir, log });
  onTestFinished(() => registry.close());
  const check = async (id: string) => (await registry.localChecks())[id];
  return {
    registry,
    dir,
    warnings,
    check,
    status: async (id: string) => (await check(id))?.Status,
    serviceIds: async () => Object.keys(await registry.localServices()),
  };
}

/** An object is written as JSON; text and bytes as they are. */
export function writeDefinitions(files: Record<string, object | string>, dir = tempDir()) {
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(
      join(dir, name),
      typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content),
    );
  }
  return dir;
}
