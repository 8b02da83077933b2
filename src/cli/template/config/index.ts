import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { ConfigError, formatProblem, Report } from "../../../config/problem.js";
import { decode, readBytes } from "../../../config/syntax/decode.js";
import { parseHclOrJson } from "../../../config/syntax/hcl.js";
import { messageOf } from "../../../util/log.js";
import type { TemplateFlags } from "../flags.js";
import { type ConfigKeys, readKeys } from "./keys.js";
import { type TemplateConfig, translate } from "./translate.js";
import { KeyPlace } from "./values.js";

/** Hidden files belong to an editor or to Kubernetes, and templates are often kept beside the configuration. */
const SKIPPED = /^\.|~$|\.(ctmpl|tmpl|tpl)$/;

/** In the order of their names, with the files of a folder in its place. A link to a folder is not followed. */
function filesIn(folder: string): string[] {
  const entries = readdirSync(folder, { withFileTypes: true }).filter(({ name }) => !SKIPPED.test(name));
  return entries
    .sort((one, other) => Buffer.compare(Buffer.from(one.name), Buffer.from(other.name)))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return filesIn(path);
      return statSync(path).isFile() ? [path] : [];
    });
}

function filesOf(path: string): string[] {
  try {
    return statSync(path).isDirectory() ? filesIn(path) : [path];
  } catch (error) {
    throw new Error(`cannot read -config ${path}: ${messageOf(error)}`);
  }
}

/** Merges the files of `-config` and then the text of `CT_LOCAL_CONFIG`, or throws with all that is wrong with them. */
export function readTemplateConfig(
  flags: TemplateFlags,
  local: string | undefined,
): TemplateConfig & { readonly warnings: readonly string[] } {
  const reports: Report[] = [];
  let keys: ConfigKeys | undefined;
  const add = (report: Report, input: Uint8Array | string | undefined): void => {
    reports.push(report);
    const text = input === undefined ? undefined : decode(input, report);
    const tree = text === undefined ? undefined : parseHclOrJson(text, report);
    if (tree) keys = readKeys(tree, new KeyPlace(report, "", undefined), keys) ?? keys;
  };
  for (const path of flags.config.flatMap(filesOf)) {
    const report = new Report(path);
    add(report, readBytes(path, report));
  }
  if (local) add(new Report("CT_LOCAL_CONFIG"), local);

  const config = keys ? translate(keys, flags) : { flags: {}, templates: [] };
  const lines = reports.flatMap((report) => report.problems().map(formatProblem));
  if (reports.some(({ failed }) => failed)) throw new ConfigError("the configuration is refused", lines);
  return { ...config, warnings: lines };
}
