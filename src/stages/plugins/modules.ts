import { randomUUID } from "node:crypto";
import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import type { Plugin, PluginPhase } from "./api.js";
import { describeThrown, inTime } from "./calls.js";
import type { PluginModules } from "./index.js";

/** The plugins of this process, by URL. */
const loaded = new Map<string, Plugin>();

/** Node remembers that a URL failed to load, so each attempt gets a query of its own. */
let attempts = 0;

export const phaseOf = (plugin: Plugin): PluginPhase => plugin.phase ?? "after_auth";

function asPlugin(value: unknown): Plugin {
  const { setup, phase } = Object(value);
  if (typeof setup !== "function") throw new Error('is no plugin: that is an object with a function "setup"');
  if (phase !== undefined && phase !== "before_auth" && phase !== "after_auth") {
    throw new Error('is no plugin: its "phase" must be "before_auth" or "after_auth"');
  }
  return value as Plugin;
}

async function importAnew(url: string): Promise<Record<string, unknown>> {
  try {
    // A CommonJS module is cached by its path, whatever the URL's query says.
    delete createRequire(url).cache[realpathSync(fileURLToPath(url))];
    return await inTime(import(`${url}&attempt=${attempts++}`));
  } catch (error) {
    throw new Error(`the module does not load: ${describeThrown(error, "briefly")}`);
  }
}

/** Rejects with a sentence for the operator. */
export async function loadPlugin(url: string): Promise<Plugin> {
  const known = loaded.get(url);
  if (known) return known;
  const exports = await importAnew(url);
  // A compiler that writes CommonJS puts the default export one level down.
  const candidates = [exports.default, Object(exports.default).default, exports];
  const plugin = asPlugin(candidates.find((each) => Object(each).setup !== undefined));
  loaded.set(url, plugin);
  return plugin;
}

/**
 * Makes plugins that the caller holds as objects known to this process, under URLs that a snapshot can carry.
 * `release` forgets them. Throws if one is no plugin.
 */
export function supplyPlugins(plugins: Readonly<Record<string, unknown>>): {
  readonly modules: PluginModules;
  release(): void;
} {
  const entries = Object.entries(plugins).map(([name, value]) => {
    try {
      return { name, plugin: asPlugin(value), url: `supplied:${randomUUID()}` };
    } catch (error) {
      throw new TypeError(`plugins.${name} ${(error as Error).message}`);
    }
  });
  for (const { url, plugin } of entries) loaded.set(url, plugin);
  return {
    modules: Object.fromEntries(
      entries.map(({ name, plugin, url }) => [name, { specifier: url, url, phase: phaseOf(plugin) }]),
    ),
    release() {
      for (const { url } of entries) loaded.delete(url);
    },
  };
}
