import { join } from "node:path";
import { pathApplication, tempDir, writeConfig } from "./gateway.js";

/** Writes a module whose default export is the JavaScript expression `plugin`, and gives its path. */
export const writePlugin = (plugin: string, file = join(tempDir(), "plugin.mjs")) =>
  writeConfig(`export default ${plugin};`, file);

/** A module whose `setup` returns these hooks. They can use `options`. */
export const pluginWith = (hooks: string, phase = "after_auth") =>
  writePlugin(`{ phase: "${phase}", setup: (options) => ({ ${hooks} }) }`);

/** A configuration whose one application, on `/`, has one plugin with these hooks. */
export const configWithHooks = (hooks: string, backendUrl: string, application: object = {}) => ({
  plugins: { mine: pluginWith(hooks) },
  applications: { app: { ...pathApplication("/", backendUrl), plugins: { mine: {} }, ...application } },
});
