import { createHash } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { isAbsolute, join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { resolve as resolveImport } from "import-meta-resolve";
import type { PluginModule } from "./index.js";
import { loadPlugin, phaseOf } from "./modules.js";

const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() === true;

/** The file that `import` would load from that folder, or else the one that `require` would. */
function locate(specifier: string, directory: string): string {
  const importer = pathToFileURL(join(directory, "configuration")).href;
  const attempts = [
    () => resolve(directory, specifier),
    () => fileURLToPath(resolveImport(specifier, importer)),
    () => createRequire(importer).resolve(specifier),
  ];
  for (const attempt of attempts) {
    try {
      const path = attempt();
      if (isAbsolute(path) && isFile(path)) return path;
    } catch {
      // The next way may find it.
    }
  }
  throw new Error(`cannot find the module ${JSON.stringify(specifier)} from ${directory}`);
}

/** Finds and loads a module. Its URL holds a digest of the file, so that changed code is loaded anew. */
export async function findPlugin(specifier: string, directory: string): Promise<PluginModule> {
  const path = locate(specifier, directory);
  const digest = createHash("sha256").update(readFileSync(path)).digest("hex").slice(0, 12);
  const url = `${pathToFileURL(path).href}?v=${digest}`;
  return { specifier, url, phase: phaseOf(await loadPlugin(url)) };
}
