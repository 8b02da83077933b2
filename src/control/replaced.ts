import type { RuleTest } from "../gateway/routing/rule.js";
import type { ApplicationEntry } from "../gateway/snapshot.js";
import { wantedBy } from "../sources/tags/rule-hosts.js";

const known = new WeakMap<ApplicationEntry, readonly string[]>();

function hostOf(test: RuleTest): string | never[] {
  if (test.kind === "host") return test.name;
  if (test.kind === "host_suffix") return `*${test.suffix}`;
  return test.kind === "host_regex" ? test.regex : [];
}

function pathOf(test: RuleTest): string | never[] {
  if (test.kind === "path" || test.kind === "path_prefix") return test.text;
  return test.kind === "path_regex" ? test.regex : [];
}

/** Its name, and each of its hosts with each of its paths, however they were written. */
function marksOf(entry: ApplicationEntry): readonly string[] {
  const { host = [], path = [], patterns = {} } = entry.application.routing;
  const tests = entry.rule && wantedBy(entry.rule.test);
  const hosts = tests?.flatMap(hostOf) ?? [host].flat();
  const paths = tests?.flatMap(pathOf) ?? [path, Object.keys(patterns)].flat();
  const places = (hosts.length > 0 ? hosts : [""]).flatMap((each) =>
    (paths.length > 0 ? paths : [""]).map((text) => `${each} ${text.replace(/\/$/, "")}`),
  );
  return [`name:${entry.name}`, ...places];
}

function cachedMarksOf(entry: ApplicationEntry): readonly string[] {
  const marks = known.get(entry) ?? marksOf(entry);
  known.set(entry, marks);
  return marks;
}

const matchOf = ({ rule, application }: ApplicationEntry): string =>
  JSON.stringify([rule?.test, application.routing]);

/**
 * Leaves out the routes that could only answer 503 in the place of a working one: those that linger where a live
 * route now stands, and refused ones that match just what another service's route does.
 */
export function withoutReplaced<Merged extends { readonly entry: ApplicationEntry }>(
  all: Merged[],
  lingering: ReadonlySet<ApplicationEntry>,
): Merged[] {
  const isIdle = (entry: ApplicationEntry): boolean => lingering.has(entry) || !!entry.origin?.refusal;
  const idleAt = new Map<string, ApplicationEntry[]>();
  for (const { entry } of all) {
    for (const mark of isIdle(entry) ? cachedMarksOf(entry) : []) {
      const idle = idleAt.get(mark) ?? [];
      idleAt.set(mark, idle);
      idle.push(entry);
    }
  }
  if (idleAt.size === 0) return all;
  const replaces = (live: ApplicationEntry, idle: ApplicationEntry): boolean => {
    if (lingering.has(idle)) return !!(live.origin ?? idle.origin);
    const service = live.origin?.service ?? live.application.backend?.service;
    return service !== idle.origin?.service && matchOf(live) === matchOf(idle);
  };
  const replaced = new Set<ApplicationEntry>();
  for (const { entry } of all) {
    if (isIdle(entry) || entry.source.trust) continue;
    for (const mark of cachedMarksOf(entry)) {
      for (const idle of idleAt.get(mark) ?? []) if (replaces(entry, idle)) replaced.add(idle);
    }
  }
  return all.filter(({ entry }) => !replaced.has(entry));
}
