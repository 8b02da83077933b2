import type { Problem } from "../../config/problem.js";
import type { TagProblem, TagTcpRoute } from "./dialect.js";

/** What is wrong with one dotted key of a route's settings. */
export interface KeyFault {
  readonly key: string;
  readonly message: string;
}

const UNKNOWN = "unknown key, which is ignored";

/** The file may hold an unknown key. In a tag it may be a misspelt guard, and so is an error. */
export function faultsIn(problems: readonly Problem[]): { errors: KeyFault[]; warnings: KeyFault[] } {
  const errors: KeyFault[] = [];
  const warnings: KeyFault[] = [];
  for (const { severity, key = "", message } of problems) {
    const isError = severity === "error" || message.startsWith(UNKNOWN);
    const dotted = key.replace(/\[\d+\]/g, "").replace(/\["(.*?)"\]/g, ".$1");
    (isError ? errors : warnings).push({ key: dotted, message: message.replace(UNKNOWN, "unknown key") });
  }
  return { errors, warnings };
}

/** Finds the tag behind a key: the one that sets it, a section around it, or a key within it. */
export function blame(route: TagTcpRoute, { key, message }: KeyFault): Pick<TagProblem, "tag" | "message"> {
  const tags = Object.entries(route.tagOf ?? {});
  const found =
    tags.find(([own]) => own === key) ??
    tags.find(([own]) => key.startsWith(`${own}.`) || own.startsWith(`${key}.`)) ??
    tags.find(([own]) => own.startsWith(key.replace(/[^.]*$/, "") || "."));
  return { tag: found?.[1] ?? route.tag, message: key ? `${key}: ${message}` : message };
}
