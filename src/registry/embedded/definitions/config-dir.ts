import { readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { formatProblem } from "../../../config/problem.js";
import { type Log, messageOf } from "../../../util/log.js";
import { RegistryError } from "../../port.js";
import type { PlacedWatch } from "../watches.js";
import { type DefinedCheck, readStandaloneCheck } from "./check.js";
import { type FieldPath, FieldReader, keyOf } from "./fields.js";
import { DefinitionFile } from "./file.js";
import { type DefinedService, readService } from "./service.js";
import { readWatch } from "./watch.js";

export interface Definitions {
  readonly services: readonly DefinedService[];
  /** Those of the services, too. */
  readonly checks: readonly DefinedCheck[];
  readonly watches: readonly PlacedWatch[];
}

type Placed<T> = T & { readonly file: DefinitionFile; readonly path: FieldPath };

/** Hidden files are skipped, since they belong to an editor or to Kubernetes. */
function listFiles(folder: string, log: Log): string[] {
  try {
    const names = readdirSync(folder).filter((name) => !name.startsWith("."));
    const paths = names.sort().map((name) => join(folder, name));
    for (const path of paths)
      if (/\.hcl$/i.test(path)) log.warn(`${path} is ignored: the embedded registry reads only JSON`);
    return paths.filter(
      (path) => /\.json$/i.test(path) && (statSync(path, { throwIfNoEntry: false })?.isFile() ?? true),
    );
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
  readonly watches: PlacedWatch[] = [];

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
      file.attempt(() => this.watches.push({ ...readWatch(fields), label }));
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

/** Reads Consul's JSON definitions, or throws with all that is wrong with them. */
export function readConfigDir(
  folder: string,
  isRegistered: (serviceId: string) => boolean,
  log: Log,
): Definitions {
  const files = listFiles(folder, log).map((path) => new DefinitionFile(path));
  const collected = new DefinitionCollector();
  for (const file of files) file.attempt(() => collected.read(file));
  const { services, checks, watches } = collected;
  // A service may be missing only because its own definition is broken.
  if (!files.some(({ report }) => report.failed)) {
    for (const {
      check: { serviceId },
      file,
      path,
    } of checks.values()) {
      if (serviceId && !services.has(serviceId) && !isRegistered(serviceId))
        file.note("error", path, `no service has the ID ${serviceId}`);
    }
  }
  const problems = files.flatMap(({ report }) => report.problems());
  const errors = problems.filter(({ severity }) => severity === "error");
  if (errors.length > 0) throw new RegistryError(errors.map(formatProblem).join("\n"), 500);
  for (const problem of problems) log.warn(formatProblem(problem));
  return { services: [...services.values()], checks: [...checks.values()], watches };
}
