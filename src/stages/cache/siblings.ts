import { conditionsOf } from "../../gateway/routing/conditions.js";
import type { RuleTest } from "../../gateway/routing/rules/rule.js";
import { segmentsOf } from "../../gateway/routing/spelling.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";

/** The application's path and those above it, the longest last. Hosts, patterns and rules may take any path. */
function pathsDownTo({ application: { routing } }: ApplicationEntry): string[] {
  const segments = routing.type === "path" ? segmentsOf(routing.path) : [];
  return ["", ...segments.map((_, index) => segments.slice(0, index + 1).join("/"))];
}

/** Makes a test of whether an application's path is at, above or below that of any of these. */
function overlapWith(entries: readonly ApplicationEntry[]): (entry: ApplicationEntry) => boolean {
  const chains = entries.map(pathsDownTo);
  const [ends, passed] = [new Set(chains.map((paths) => paths.at(-1))), new Set(chains.flat())];
  return (entry) => {
    const paths = pathsDownTo(entry);
    return passed.has(paths.at(-1) ?? "") || paths.some((path) => ends.has(path));
  };
}

/** Nearly every rule names its listeners. They do not count, or each write to any of them would send a purge. */
function readsRequest(test: RuleTest): boolean {
  if (test.kind === "not") return readsRequest(test.of);
  if (test.kind === "all" || test.kind === "any") return test.of.some(readsRequest);
  return ["method", "exact_method", "header", "query", "client"].includes(test.kind);
}

const hasConditions = (entry: ApplicationEntry): boolean =>
  conditionsOf(entry).length > 0 || (entry.rule !== undefined && readsRequest(entry.rule.test));

/**
 * Conditions can give one URL to several applications, which are then siblings. These are the names of those that do
 * not cache, but may have a sibling among `flushed`.
 */
export function uncachedSiblings(
  applications: readonly ApplicationEntry[],
  flushed: readonly ApplicationEntry[],
): Set<string> {
  if (flushed.length === 0 || !applications.some(hasConditions)) return new Set();
  const [meetsAny, meetsConditional] = [overlapWith(flushed), overlapWith(flushed.filter(hasConditions))];
  const siblings = applications.filter(
    (entry) =>
      !entry.application.caching?.enabled && (hasConditions(entry) ? meetsAny : meetsConditional)(entry),
  );
  return new Set(siblings.map(({ name }) => name));
}
