import type { TagProblem } from "./dialect.js";
import { MAX_PROBLEMS, shortened } from "./limits.js";
import { formatTagProblem, problemOfRefusal, type TagReport } from "./report.js";

const MAX_MESSAGE = 1000;

/** A report's problems of one severity, for the log. One service cannot crowd out the others. */
export function problemLines({ refused, problems }: TagReport, severity: TagProblem["severity"]): string[] {
  const counts = new Map<string, number>();
  const lines = new Set<string>();
  for (const problem of [...refused.map(problemOfRefusal), ...problems]) {
    if (problem.severity !== severity) continue;
    const { service, tag, message } = problem;
    const line = formatTagProblem({
      ...problem,
      tag: shortened(tag),
      message: shortened(message, MAX_MESSAGE),
    });
    if (lines.has(line)) continue;
    const count = (counts.get(service) ?? 0) + 1;
    counts.set(service, count);
    if (count <= MAX_PROBLEMS) lines.add(line);
    else lines.add(`service ${JSON.stringify(service)} has further problems; "check -tags" lists them all`);
  }
  return [...lines];
}
