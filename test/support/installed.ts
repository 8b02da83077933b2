import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe } from "vitest";

/** The path of a program or a module of nginx, if it is installed. */
export function findProgram(name: string) {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/lib/nginx/modules"];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/**
 * `describe` for tests that need programs, given as program → Debian package, or → `name@version` for npm. Where
 * one is missing they are skipped with the line that installs it; under REQUIRE_SERVERS, as in CI, they fail.
 */
export function describeWith(programs: Record<string, string>, title: string, tests: () => void) {
  const missing = Object.entries(programs).filter(([program]) => !findProgram(program));
  if (missing.length === 0) return describe(title, tests);
  const mend = missing
    .map(([, name]) => (name.includes("@") ? `npm install -g ${name}` : `sudo apt-get install ${name}`))
    .join(" && ");
  if (process.env.REQUIRE_SERVERS) throw new Error(`"${title}" may not be skipped here: ${mend}`);
  process.stderr.write(`Skipping "${title}". To run it: ${mend}\n`);
  return describe.skip(`${title} (${mend})`, tests);
}
