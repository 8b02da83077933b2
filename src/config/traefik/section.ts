/** The checks of `discovery.traefik` that the schema cannot make. */

import { resolve } from "node:path";
import { TemplateError } from "../../go-template/index.js";
import type { Problem } from "../problem.js";
import type { Config } from "../schema.js";
import type { Environment } from "../syntax/render.js";
import type { ValidationContext } from "../validate.js";
import { compileDefaultRule } from "./default-rule.js";
import { readTraefikFile, type TraefikFile } from "./dynamic-file.js";

const SECTION = ["discovery", "traefik"];

/** The problems that it gives are those within the dynamic file. */
export function checkTraefik(
  validation: ValidationContext,
  config: Config,
  directory: string,
  { env = process.env, beforeRead = () => {} }: { env?: Environment; beforeRead?: (path: string) => void },
): { file: TraefikFile; problems: Problem[] } | undefined {
  const { default_rule, file } = config.discovery?.traefik ?? {};
  try {
    compileDefaultRule(default_rule);
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    validation.error(
      [...SECTION, "default_rule"],
      `is not a valid template at character ${error.column}: ${error.reason}`,
    );
  }
  if (!file) return undefined;
  const path = resolve(directory, file);
  const read = readTraefikFile(path, env, beforeRead);
  if (typeof read !== "string") return read;
  validation.error([...SECTION, "file"], `the file ${JSON.stringify(path)} ${read}`);
  return undefined;
}
