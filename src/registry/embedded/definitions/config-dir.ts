import { readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { formatProblem, type Problem } from "../../../config/problem.js";
import { type Log, messageOf } from "../../../util/log.js";
import { RegistryError } from "../../port.js";
import type { PlacedWatch } from "../watches.js";
import { type DefinedCheck, readStandaloneCheck } from "./check.js";
import { type FieldPath, FieldReader, keyOf } from "./fields.js";
import { DefinitionFile, type DefinitionParser } from "./file.js";
import { type DefinedService, readService } from "./service.js";
import { readWatch } from "./watch.js";

export interface RegistryDefinitions {
  readonly services: readonly DefinedService[];
  /** Those of the services, too. */
  readonly checks: readonly DefinedCheck[];
  readonly watches: readonly PlacedWatch[];
}

type Placed<T> = T & { readonly file: DefinitionFile; readonly path: FieldPath };

type ServiceTest = (serviceId: string) => boolean;

const isHcl = (path: string): boolean => /\.hcl$/i.test(path);

/** What cannot be looked at counts as a file, so that reading it reports why. */
function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return true;
  }
}

/** Hidden files are skipped, since they belong to an editor or to Kubernetes. */
function listFiles(folder: string): string[] {
  try {
    const names = readdirSync(folder).filter((name) => !name.startsWith("."));
    const paths = names.sort().map((name) => join(folder, name));
    return paths.filter((path) => /\.(json|hcl)$/i.test(path) && isFile(path));
  } catch (error) {
    throw new RegistryError(
      `cannot read the folder ${folder} (registry.config_dir): ${messageOf(error)}`,
      500,
    );
  }
}

class DefinitionCollector {
  readonly services = new Map<string, Placed<DefinedService>>();
  readonly checks = new Map<string, Placed<DefinedCheck>>();
  readonly watches: (PlacedWatch & { readonly file: DefinitionFile })[] = [];

  read(file: DefinitionFile): void {
    const { value } = file;
    if (value === undefined) {
      file.note("warning", [], "is empty, and defines nothing");
      return;
    }
    const top = new FieldReader(value, "config");
    for (const fields of [...top.objects("service"), ...top.objects("services")]) {
      file.attempt(() => {
        const service = readService(fields);
        add(this.services, { ...service, file, path: fields.path });
        for (const check of service.checks) add(this.checks, { ...check, file });
      });
    }
    for (const fields of [...top.objects("check"), ...top.objects("checks")]) {
      file.attempt(() => add(this.checks, { ...readStandaloneCheck(fields), file }));
    }
    for (const fields of top.objects("watches")) {
      const label = `${basename(file.report.file)} ${keyOf(fields.path)}`;
      file.attempt(() => this.watches.push({ ...readWatch(fields), label, file }));
    }
    for (const key of top.unread())
      file.note("warning", [key], "is ignored: only services, checks and watches are read from here");
  }
}

/** As in Consul, if two definitions have the same ID, the later one wins. */
function add<T extends Placed<{ readonly id: string }>>(all: Map<string, T>, next: T): void {
  const earlier = all.get(next.id);
  if (earlier)
    next.file.note("warning", next.path, `replaces the one with the same ID in ${earlier.file.report.file}`);
  all.set(next.id, next);
}

/** Notes in each file what is wrong with it. */
function collect(files: readonly DefinitionFile[], isRegistered: ServiceTest): DefinitionCollector {
  const collected = new DefinitionCollector();
  for (const file of files) file.attempt(() => collected.read(file));
  // A service may be missing only because its own definition is broken.
  if (files.some(({ report }) => report.failed)) return collected;
  for (const { check, file, path } of collected.checks.values()) {
    const { serviceId } = check;
    if (serviceId && !collected.services.has(serviceId) && !isRegistered(serviceId))
      file.note("error", path, `no service has the ID ${serviceId}`);
  }
  return collected;
}

const errorsOf = ({ report }: DefinitionFile): Problem[] =>
  report.problems().filter(({ severity }) => severity === "error");

/** A folder of Consul's definitions, in JSON and HCL. */
export class ConfigDir {
  readonly #folder: string;
  readonly #log: Log;
  /** The files from which definitions were last taken. */
  #inForce: ReadonlySet<string> = new Set();

  constructor(folder: string, log: Log) {
    this.#folder = folder;
    this.#log = log;
  }

  /** Lists the files. The result reads them, or throws with all that is wrong with them. */
  async open(): Promise<(isRegistered: ServiceTest) => RegistryDefinitions> {
    const paths = listFiles(this.#folder);
    const hcl = paths.some(isHcl) ? (await import("./hcl.js")).parseHclDefinitions : undefined;
    return (isRegistered) => this.#read(paths, hcl, isRegistered);
  }

  #read(
    paths: readonly string[],
    hcl: DefinitionParser | undefined,
    isRegistered: ServiceTest,
  ): RegistryDefinitions {
    const files = paths.map((path) => new DefinitionFile(path, isHcl(path) ? hcl : undefined));
    const { services, checks, watches } = collect(files, isRegistered);
    // The folder may be shared with a Consul agent, whose HCL may ask for more than this registry does. So a faulty
    // HCL file is left out, unless that would remove what it has defined so far.
    const leftOut = files.filter(
      ({ report }) => report.failed && isHcl(report.file) && !this.#inForce.has(report.file),
    );
    if (leftOut.length > 0) {
      for (const problem of leftOut.flatMap(errorsOf)) {
        const message = `${problem.message}; the whole file is ignored`;
        this.#log.warn(formatProblem({ ...problem, severity: "warning", message }));
      }
      const ignored = new Set(leftOut.map(({ report }) => report.file));
      return this.#read(
        paths.filter((path) => !ignored.has(path)),
        hcl,
        isRegistered,
      );
    }
    const errors = files.flatMap(errorsOf);
    if (errors.length > 0) throw new RegistryError(errors.map(formatProblem).join("\n"), 500);
    for (const problem of files.flatMap(({ report }) => report.problems()))
      this.#log.warn(formatProblem(problem));
    const definitions = { services: [...services.values()], checks: [...checks.values()], watches };
    const placed = [...definitions.services, ...definitions.checks, ...watches];
    this.#inForce = new Set(placed.map(({ file }) => file.report.file));
    return { ...definitions, watches: watches.map(({ file: _, ...watch }) => watch) };
  }
}
