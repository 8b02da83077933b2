import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LOOPBACK_FLAGS, writeConfig } from "./gateway.js";

/** The real command for `beforeAll`: unlike `startGateway`, it outlasts a test, so many cases pay for one start. */
export async function startSharedGateway(config: object) {
  const dir = mkdtempSync(join(tmpdir(), "servicegateway-test-"));
  const file = writeConfig(config, join(dir, "gateway.json"));
  const flags = [`-config=${file}`, `-data-dir=${join(dir, "data")}`, "-workers=1", ...LOOPBACK_FLAGS];
  const child = spawn(process.execPath, [process.env.SERVICEGATEWAY_BIN as string, ...flags]);
  const closed = once(child, "close").then(() => rmSync(dir, { recursive: true, force: true }));

  let output = "";
  const port = await new Promise<number>((resolve, reject) => {
    const read = (text: Buffer) => {
      output += text;
      const ready = /ready: proxy on \S+:(\d+),/.exec(output);
      if (ready) resolve(Number(ready[1]));
    };
    child.stdout.on("data", read);
    child.stderr.on("data", read);
    closed.then(() => reject(new Error(`The gateway did not start:\n${output}`)));
  });
  const stop = () => {
    child.kill("SIGKILL");
    return closed;
  };
  return { port, stop };
}

export type SharedGateway = Awaited<ReturnType<typeof startSharedGateway>>;
