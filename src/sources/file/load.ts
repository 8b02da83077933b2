import type { Loader } from "../../config/load.js";
import { loadConfig } from "../../stages/config.js";

/** Loads a configuration, and adds what only a source can tell of the files that it names. */
export const loadReviewed: Loader["loadConfig"] = async (input, options) => {
  const { config, problems } = await loadConfig(input, options);
  if (!config?.traefikFile) return { config, problems };
  const { reviewTraefikFile } = await import("../traefik/file-review.js");
  return { config, problems: [...problems, ...reviewTraefikFile(config)] };
};
