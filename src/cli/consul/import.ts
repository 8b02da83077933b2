import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { formatProblem } from "../../config/load.js";
import { Report } from "../../config/problem.js";
import { decode } from "../../config/syntax/decode.js";
import type { Registry } from "../../registry/port.js";
import { parseApplication } from "../../stages/config.js";
import { messageOf } from "../../util/log.js";
import { applicationOf } from "./file-names.js";
import { applications, complain, say } from "./messages.js";

/** Consul's limit on a value. */
const MAX_VALUE_BYTES = 512 * 1024;
const TOO_LARGE = "is larger than the 512 KiB that a KV value may have";

const STRING = /"(?:[^"\\]|\\.)*"/.source;
const COMMENTS = new RegExp(`(${STRING})|//[^\\n]*|/\\*[^]*?\\*/`, "g");
const TRAILING_COMMAS = new RegExp(`(${STRING})|,(?=\\s*[\\]}])`, "g");

/** Strict JSON in UTF-8, which any program can read. A valid file that is such already keeps its bytes. */
function plainJson(bytes: Buffer, file: string): Buffer {
  try {
    JSON.parse(bytes.toString());
    return bytes;
  } catch {
    const text = decode(bytes, new Report(file)) ?? "";
    const plain = text.replace(COMMENTS, "$1").replace(TRAILING_COMMAS, "$1");
    if (plain !== text) complain(file, "warning", "its comments and trailing commas are not stored");
    return Buffer.from(plain);
  }
}

/** Gives the value to store, or undefined after printing the reasons why not. */
function valueFrom(file: string, name: string): Buffer | undefined {
  if (name.split("/").some((part) => /^\.{0,2}$/.test(part))) throw new Error(`"${name}" cannot be a key`);
  const stats = statSync(file);
  if (!stats.isFile()) throw new Error("is not a file");
  // A file in UTF-16 may be twice the limit, since it is stored as UTF-8.
  if (stats.size > 2 * MAX_VALUE_BYTES) throw new Error(TOO_LARGE);
  const bytes = readFileSync(file);
  // Only the gateway knows whether it has an `authentication` section.
  const { application, problems } = parseApplication(name, bytes, { source: file });
  for (const problem of problems) process.stderr.write(`${formatProblem(problem)}\n`);
  const value = application && plainJson(bytes, file);
  if (value && value.length > MAX_VALUE_BYTES) throw new Error(TOO_LARGE);
  return value;
}

function readAll(folder: string): Map<string, Buffer> {
  const values = new Map<string, Buffer>();
  let broken = 0;
  for (const fileName of readdirSync(folder).sort()) {
    const file = join(folder, fileName);
    const name = applicationOf(fileName);
    if (name === undefined) {
      if (!fileName.startsWith(".")) complain(file, "warning", "skipped, as it is not called <name>.json");
      continue;
    }
    try {
      if (values.has(name)) throw new Error(`another file holds the application "${name}" too`);
      const value = valueFrom(file, name);
      if (value) values.set(name, value);
      else broken++;
    } catch (error) {
      complain(file, "error", messageOf(error));
      broken++;
    }
  }
  if (broken > 0) throw new Error(`errors in ${applications(broken)}; nothing was written`);
  if (values.size === 0) throw new Error(`${folder} holds no <name>.json file; nothing was written`);
  return values;
}

export async function importApplications(
  registry: Registry,
  prefix: string,
  folder: string,
): Promise<number> {
  const values = readAll(folder);
  let written = 0;
  for (const [name, value] of values) {
    try {
      if (!(await registry.putKey(prefix + name, value))) throw new Error("the agent declined it");
    } catch (error) {
      const progress = `${written} of ${applications(values.size)} written`;
      throw new Error(`cannot write ${prefix}${name} (${progress}): ${messageOf(error)}`);
    }
    written++;
  }
  say(`imported ${applications(written)} into ${prefix}`);
  return 0;
}
