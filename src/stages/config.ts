// The configuration with the keys of every stage. Importing this loads zod, so workers never do.
import { createLoader } from "../config/load.js";
import { STAGES } from "./list.js";

const extensions = await Promise.all(STAGES.flatMap((stage) => stage.config?.() ?? []));

export const {
  configSchema,
  applicationSchema,
  defaultDiscovery,
  emptyConfig,
  loadConfig,
  loadConfigFile,
  parseApplication,
  parseDiscovered,
  removedGuards,
  stageSectionsOf,
} = createLoader(extensions);
