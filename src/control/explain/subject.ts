import type { Config } from "../../config/schema.js";
import type { Snapshot } from "../../gateway/snapshot.js";
import { formatTagProblem, problemOfRefusal } from "../../sources/tags/report.js";
import type { ControlPlane } from "../control-plane.js";
import type { SourceReport } from "../report.js";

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

/** A catalog may have thousands of bad tags, which must not bury the answer. */
const PROBLEMS_SHOWN = 20;

function notesOnSource({ title, problems, tags }: SourceReport, told: ReadonlySet<string>): string[] {
  const repeated = new Set(
    tags?.refused.filter(({ name }) => told.has(name)).map((it) => formatTagProblem(problemOfRefusal(it))),
  );
  const fresh = problems.filter((problem) => !repeated.has(problem));
  const more = tags ? fresh.length - PROBLEMS_SHOWN : 0;
  const lines =
    more > 0 ? [...fresh.slice(0, PROBLEMS_SHOWN), `${more} more, which "check -tags" lists`] : fresh;
  return lines.map((line) => `${capitalized(title)}: ${line}`);
}

/** `told` names the routes whose refusals the answer holds already. */
export function notesOn({ running }: ExplainSubject, told: ReadonlySet<string> = new Set()): string[] {
  if (!running) return ["Read from the file alone: KV, discovery and health need a running gateway."];
  const { fileProblems, registry, sources } = running.report();
  return [
    ...fileProblems.map((problem) => `The file: ${problem}`),
    ...(registry?.problems ?? []).map((problem) => `The registry: ${problem}`),
    ...sources.flatMap((source) => notesOnSource(source, told)),
  ];
}
