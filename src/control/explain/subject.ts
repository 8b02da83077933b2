import type { Snapshot } from "../../gateway/snapshot.js";
import type { ControlPlane } from "../control-plane.js";

export type Running = Pick<ControlPlane, "config" | "describePools" | "report">;

/** What is asked: a gateway that runs, or a file alone. */
export interface Subject {
  readonly snapshot: Snapshot;
  readonly running?: Running;
}

export class NotReady extends Error {}

export function subjectOf(control: ControlPlane): Subject {
  const { snapshot } = control;
  if (!snapshot) throw new NotReady("the gateway has no routes yet");
  return { snapshot, running: control };
}

export function notesOn({ running }: Subject): string[] {
  if (!running) return ["Read from the file alone: KV, discovery and health need a running gateway."];
  const { fileProblems, registry } = running.report();
  return [
    ...fileProblems.map((problem) => `The file: ${problem}`),
    ...(registry?.problems.registry ?? []).map((problem) => `The registry: ${problem}`),
    ...(registry?.problems.kv ?? []).map((problem) => `The KV store: ${problem}`),
  ];
}
