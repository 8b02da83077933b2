import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { runCommand, startCommand, tempDir } from "./gateway.js";

/** A folder with these files, in which `servicegateway template` runs against the registry at `address`. */
export function workspace(
  address: string,
  files: Record<string, string | Buffer>,
  env: NodeJS.ProcessEnv = {},
) {
  const cwd = tempDir();
  const path = (name: string) => join(cwd, name);
  const write = (name: string, content: string | Buffer) => writeFileSync(path(name), content);
  const read = (name: string) => (existsSync(path(name)) ? readFileSync(path(name), "utf8") : undefined);
  for (const [name, content] of Object.entries(files)) write(name, content);
  const line = (args: string[]) => ["template", `-consul-addr=${address}`, ...args];
  return {
    path,
    write,
    read,
    start: (...args: string[]) => startCommand(line(args), { cwd, env }),
    once: (...args: string[]) => runCommand(line(["-once", ...args]), { cwd, env }),
    holds: (name: string, content: string) =>
      expect.poll(() => read(name), { timeout: 15_000 }).toBe(content),
  };
}
