import type { Config } from "../../config/schema.js";
import type { Snapshot } from "../../gateway/snapshot.js";
import type { ControlPlane } from "../control-plane.js";

export type Running = Pick<
  ControlPlane,
  "certificates" | "config" | "describeGroup" | "describePools" | "report"
>;

/** What is asked: a gateway that runs, or a file alone. */
export interface ExplainSubject {
  readonly snapshot: Snapshot;
  /** The configuration file, where no gateway runs. */
  readonly config?: Config;
  readonly running?: Running;
}

export class NotReady extends Error {}

export function subjectOf(control: ControlPlane): ExplainSubject {
  const { snapshot } = control;
  if (!snapshot) throw new NotReady("the gateway has no routes yet");
  return { snapshot, running: control };
}

const capitalized = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

export function notesOn({ running }: ExplainSubject): string[] {
  if (!running) return ["Read from the file alone: KV, discovery and health need a running gateway."];
  const { fileProblems, registry, sources } = running.report();
  return [
    ...fileProblems.map((problem) => `The file: ${problem}`),
    ...(registry?.problems ?? []).map((problem) => `The registry: ${problem}`),
    ...sources.flatMap(({ title, problems }) =>
      problems.map((problem) => `${capitalized(title)}: ${problem}`),
    ),
  ];
}
