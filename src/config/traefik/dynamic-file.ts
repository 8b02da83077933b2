/** Reads the parts of Traefik's dynamic configuration that tags can refer to. */

import { readdirSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { messageOf } from "../../util/log.js";
import { type Problem, Report } from "../problem.js";
import type { Environment } from "../syntax/render.js";
import { type DynamicNode, readDynamicTree } from "./dynamic-tree.js";
import { readUsersFile } from "./users-file.js";

export type DynamicValue =
  string | boolean | null | readonly DynamicValue[] | { readonly [name: string]: DynamicValue };

type DynamicSection = Record<string, DynamicValue>;

/** Plain data. Each section maps a name to its options, as they were written. */
export interface TraefikFile {
  readonly http: { readonly middlewares: DynamicSection; readonly transports: DynamicSection };
  readonly tcp: { readonly middlewares: DynamicSection; readonly transports: DynamicSection };
  readonly tlsOptions: DynamicSection;
  /** Where each HTTP middleware is written. */
  readonly places: Readonly<Record<string, Omit<Problem, "severity" | "message">>>;
}

const MAX_FILES = 200;
const MAX_FOLDER_DEPTH = 8;
const EXTENSION = /\.(?:ya?ml|toml)$/i;

const AS_APPLICATIONS = "is not read; write these as applications in the gateway's configuration";
const AS_TCP_ROUTES = 'is not read; write these under "tcp" in the gateway\'s configuration';
const NOT_READ = new Map([
  ["http.routers", AS_APPLICATIONS],
  ["http.services", AS_APPLICATIONS],
  ["tcp.routers", AS_TCP_ROUTES],
  ["tcp.services", AS_TCP_ROUTES],
  ["tls.certificates", "is not read; list these under tls.certificates in the gateway's configuration"],
  ["tls.stores", "is not read; the first of the gateway's tls.certificates is its default one"],
  ["udp", "is not read: UDP is not supported"],
]);

/** The options of a transport that name files. */
const FILE_OPTION = /^(?:rootcas|certfile|keyfile)$/i;

function plainValue(node: DynamicNode, directory?: string, isFile = false): DynamicValue {
  if (node.items) return node.items.map((item) => plainValue(item, directory, isFile));
  if (node.entries) {
    return Object.fromEntries(
      node.entries.map(({ name, value }) => [name, plainValue(value, directory, FILE_OPTION.test(name))]),
    );
  }
  const { value = null } = node;
  const isPath = isFile && typeof value === "string" && !value.includes("-----BEGIN");
  return directory !== undefined && isPath ? resolve(directory, value) : value;
}

class DynamicFileReader {
  readonly problems: Problem[] = [];
  readonly #places = new Map<string, TraefikFile["places"][string]>();
  /** Holds a mark for each middleware of the file that is being read, to turn its offset into a line. */
  #marks = new Report("");
  readonly #sections = new Map<string, Map<string, DynamicValue>>(
    [
      "http.middlewares",
      "http.serverstransports",
      "tcp.middlewares",
      "tcp.serverstransports",
      "tls.options",
    ].map((key) => [key, new Map()]),
  );

  readonly #beforeRead: (path: string) => void;

  constructor(beforeRead: (path: string) => void) {
    this.#beforeRead = beforeRead;
  }

  read(path: string, env: Environment): void {
    const report = new Report(path);
    const root = readDynamicTree(path, env, report);
    this.#marks = Object.assign(new Report(path), { text: report.text });
    if (root) this.#visit(root, [], report);
    for (const { severity: _severity, message: name, ...place } of this.#marks.problems())
      this.#places.set(name, place);
    this.problems.push(...report.problems());
  }

  result(): TraefikFile {
    const section = (key: string): DynamicSection => Object.fromEntries(this.#sections.get(key) ?? []);
    return {
      http: { middlewares: section("http.middlewares"), transports: section("http.serverstransports") },
      tcp: { middlewares: section("tcp.middlewares"), transports: section("tcp.serverstransports") },
      tlsOptions: section("tls.options"),
      places: Object.fromEntries(this.#places),
    };
  }

  #visit(node: DynamicNode, path: readonly string[], report: Report, offset = node.offset): void {
    const field = path.join(".").toLowerCase();
    const add = (severity: Problem["severity"], message: string): void =>
      report.add({ severity, message, offset, ...(field && { key: path.join(".") }) });
    if (node.value === null) return;
    const section = this.#sections.get(field);
    if (!section && !["", "http", "tcp", "tls"].includes(field)) {
      const isNested = path.length > 1;
      const unknown = "is not a part of Traefik's dynamic configuration";
      // The static configuration may share the file, but a misspelt section could have held a guard.
      const message = NOT_READ.get(field);
      add(
        message || !isNested ? "warning" : "error",
        message ?? `${unknown}${isNested ? "" : ", and is ignored"}`,
      );
      return;
    }
    if (!node.entries) {
      add("error", "must be a map of names and values");
      return;
    }
    for (const entry of node.entries) {
      const at = [...path, entry.name];
      if (!section) {
        this.#visit(entry.value, at, report, entry.offset);
        continue;
      }
      const fault = section.has(entry.name) ? "is defined twice; remove one" : shapeFault(field, entry.value);
      if (fault) report.add({ severity: "error", message: fault, offset: entry.offset, key: at.join(".") });
      if (field === "http.middlewares") this.#marks.error(entry.name, entry.offset);
      const directory = dirname(report.file);
      section.set(
        entry.name,
        field === "http.middlewares"
          ? this.#middleware(entry.value, directory)
          : plainValue(entry.value, field.endsWith("transports") ? directory : undefined),
      );
    }
  }

  /** A `usersFile` is read with the dynamic file, so that it is watched, and a change to it reaches the routes. */
  #middleware(node: DynamicNode, directory: string): DynamicValue {
    const [type, second] = node.entries ?? [];
    if (second || !type?.value.entries || type.name.toLowerCase() !== "basicauth") return plainValue(node);
    const options = type.value.entries.map(({ name, value: option }) => {
      const value = plainValue(option);
      if (name.toLowerCase() !== "usersfile" || !value) return [name, value];
      if (typeof value !== "string") return [name, { fault: "must be the path of a file" }];
      const path = resolve(directory, value);
      this.#beforeRead(path);
      return [name, readUsersFile(path)];
    });
    return { [type.name]: Object.fromEntries(options) };
  }
}

function shapeFault(field: string, { entries, value }: DynamicNode): string | undefined {
  if (!field.endsWith("middlewares"))
    return entries || value === null ? undefined : "must be a map of options";
  return entries?.length === 1 ? undefined : 'must hold one type of middleware, such as "stripPrefix"';
}

/** The file itself, or the files in a folder and below it. Each is announced before it is looked at. */
function filesAt(path: string, beforeRead: (path: string) => void, depth = 0): string[] {
  beforeRead(path);
  const stats = statSync(path);
  if (stats.isFile()) return [path];
  if (!stats.isDirectory()) throw new Error("it is a pipe or a device");
  if (depth > MAX_FOLDER_DEPTH) throw new Error(`its folders are nested more than ${MAX_FOLDER_DEPTH} deep`);
  const entries = readdirSync(path, { withFileTypes: true }).filter(
    (entry) => !entry.name.startsWith(".") && (entry.isDirectory() || EXTENSION.test(entry.name)),
  );
  const files: string[] = [];
  for (const name of entries.map((entry) => entry.name).sort()) {
    files.push(...filesAt(join(path, name), beforeRead, depth + 1));
    if (files.length > MAX_FILES) throw new Error(`it holds more than ${MAX_FILES} files`);
  }
  return files;
}

/** A string is the rest of a sentence that says why nothing could be read at `path`. */
export function readTraefikFile(
  path: string,
  env: Environment,
  beforeRead: (path: string) => void,
): { file: TraefikFile; problems: Problem[] } | string {
  let files: string[];
  try {
    files = filesAt(path, beforeRead);
  } catch (error) {
    const { code, path: missing } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" && missing === path) return "does not exist; create it, or correct the path";
    return `cannot be read: ${messageOf(error)}`;
  }
  const reader = new DynamicFileReader(beforeRead);
  for (const file of files) reader.read(file, env);
  return { file: reader.result(), problems: reader.problems };
}
