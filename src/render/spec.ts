import type { Delimiters } from "../go-template/index.js";

export interface Wait {
  readonly minMs: number;
  readonly maxMs: number;
}

/** Which variables a program gets. The lists hold patterns of names. */
export interface EnvironmentRules {
  readonly pristine?: boolean | undefined;
  /** `NAME=value`. */
  readonly custom?: readonly string[] | undefined;
  readonly allowlist?: readonly string[] | undefined;
  readonly denylist?: readonly string[] | undefined;
}

/** A template's command, or the program of `-exec`. */
export interface CommandSpec {
  /** Text for the shell, or a program with its arguments. */
  readonly line: string | readonly string[];
  readonly env?: EnvironmentRules | undefined;
  /** 0: no limit. */
  readonly timeoutMs?: number | undefined;
  readonly killSignal?: NodeJS.Signals | undefined;
  readonly killTimeoutMs?: number | undefined;
}

export interface ChildSpec extends CommandSpec {
  /** Absent: a change restarts it. Empty: it is left alone. */
  readonly reloadSignal: NodeJS.Signals | "" | undefined;
  readonly splayMs: number;
}

export interface LanguageOptions {
  readonly delimiters?: Delimiters | undefined;
  readonly errorOnMissingKey?: boolean | undefined;
  /** Patterns of the names of functions that may not be called. */
  readonly functionDenylist?: readonly string[] | undefined;
  /** The folder outside which `file` may not read, nor `writeToFile` write. */
  readonly sandboxPath?: string | undefined;
}

export interface TemplateSpec extends LanguageOptions {
  /** The template's file or, beside `contents`, what messages call it. */
  readonly source: string;
  readonly contents?: string | undefined;
  /** Empty only in a dry run. */
  readonly destination: string;
  readonly commands: readonly CommandSpec[];
  readonly wait?: Wait | undefined;
  /** Whether a fault in the template ends the run. */
  readonly errorFatal: boolean;
  /** Whether a key that does not exist ends the run. */
  readonly errorOnFailedLookup?: boolean | undefined;
  readonly createFolders?: boolean | undefined;
  readonly backup?: boolean | undefined;
  readonly mode?: number | undefined;
  /** A name or a number. */
  readonly user?: string | undefined;
  readonly group?: string | undefined;
}

export const lineOf = ({ line }: CommandSpec): string => (typeof line === "string" ? line : line.join(" "));
