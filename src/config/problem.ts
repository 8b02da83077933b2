import { oneLine } from "../util/log.js";

/** Something wrong with a configuration. It never holds a value from it, since that may be a secret. */
export interface Problem {
  readonly severity: "error" | "warning";
  readonly file: string;
  /** Counted from 1, in the file as the user wrote it. Absent when the fault is the whole file's. */
  readonly line?: number;
  readonly column?: number;
  /** Such as `applications.shop.backend.url`. */
  readonly key?: string;
  readonly message: string;
}

/** One line: `file:line:column: severity: key: message`. */
export function formatProblem({ severity, file, line, column, key, message }: Problem): string {
  const place = line === undefined ? file : `${file}:${line}:${column ?? 1}`;
  return oneLine(`${place}: ${severity}: ${key ? `${key}: ` : ""}${message}`);
}

/** A configuration was refused. `problems` has a line for each of its errors and warnings. */
export class ConfigError extends Error {
  constructor(
    message: string,
    readonly problems: readonly string[],
  ) {
    super(message);
  }
}

export type Finding = Omit<Problem, "file" | "line" | "column"> & { readonly offset?: number };

/** Collects the problems of one text, whose places are given as offsets into it. */
export class Report {
  readonly #findings: Finding[] = [];
  text = "";

  constructor(readonly file: string) {}

  add(finding: Finding): void {
    this.#findings.push(finding);
  }

  error(message: string, offset?: number): undefined {
    this.add({ severity: "error", message, offset });
    return undefined;
  }

  get failed(): boolean {
    return this.#findings.some(({ severity }) => severity === "error");
  }

  /** In the order of the file. */
  problems(): Problem[] {
    let line = 1;
    let lineStart = 0;
    let scanned = 0;
    const sorted = this.#findings.toSorted((a, b) => (a.offset ?? -1) - (b.offset ?? -1));
    return sorted.map(({ offset, ...finding }) => {
      if (offset === undefined) return { ...finding, file: this.file };
      for (; scanned < offset; scanned++) {
        if (this.text[scanned] !== "\n") continue;
        line++;
        lineStart = scanned + 1;
      }
      return { ...finding, file: this.file, line, column: offset - lineStart + 1 };
    });
  }
}
