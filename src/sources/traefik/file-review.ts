import type { Problem } from "../../config/problem.js";
import type { Config } from "../../config/schema.js";
import { MiddlewareFinder } from "./chain.js";
import { RouterRefusal } from "./definition.js";
import { compileMiddlewares } from "./middlewares/index.js";

/**
 * What is wrong with the middlewares of the dynamic file, before any router names them. These are warnings, since a
 * middleware that the gateway lacks should cost only the routers that use it.
 */
export function reviewTraefikFile({ traefikFile: file }: Config): Problem[] {
  const context = { file, forwardUrls: [], lookUp: () => [] };
  return Object.entries(file?.places ?? {}).flatMap(([name, place]) => {
    const problem = (message: string): Problem => ({ severity: "warning", ...place, message });
    const refusal = (message: string): Problem => problem(`${message}; routers that use it answer 503`);
    const finder = new MiddlewareFinder("http", context, "file only");
    try {
      finder.add([`${name}@file`], "");
    } catch (error) {
      if (error instanceof RouterRefusal) return refusal(error.message);
      throw error;
    }
    // The members of a chain are reviewed under their own names.
    const own = finder.found.filter((each) => each.name === `${name}@file`);
    const compiled = compileMiddlewares(own, context);
    return compiled.refusal
      ? refusal(compiled.refusal.message)
      : compiled.warnings.map(({ message }) => problem(message));
  });
}
