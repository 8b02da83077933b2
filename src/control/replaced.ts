import { compareOrders } from "../gateway/routing/rules/prepared-rule.js";
import { placesOfTest } from "../gateway/routing/rules/rule-places.js";
import type { ApplicationEntry } from "../gateway/snapshot.js";
import { coversHost } from "../util/host-patterns.js";

const known = new WeakMap<ApplicationEntry, readonly string[]>();

function placesOf({
  rule,
  application,
}: ApplicationEntry): readonly { host: string | undefined; path: string }[] {
  if (rule) return placesOfTest(rule.test);
  const { host: hosts, path = "", patterns } = application.routing;
  const paths = patterns ? Object.keys(patterns) : [path];
  return [hosts].flat().flatMap((host) => paths.map((each) => ({ host, path: each })));
}

/** Its name, and each of its hosts with each of its paths, however they were written. */
function marksOf(entry: ApplicationEntry): readonly string[] {
  const marks = known.get(entry) ?? [
    `name:${entry.name}`,
    ...placesOf(entry).map(({ host = "", path }) => `${host} ${path.replace(/\/$/, "")}`),
  ];
  known.set(entry, marks);
  return marks;
}

const matches = new WeakMap<ApplicationEntry, string>();

function matchOf(entry: ApplicationEntry): string {
  const match = matches.get(entry) ?? JSON.stringify([entry.rule?.test, entry.application.routing]);
  matches.set(entry, match);
  return match;
}

type HostAndPath = ReturnType<typeof placesOf>[number];

const covers = ({ host, path }: HostAndPath, other: HostAndPath): boolean =>
  other.path.startsWith(path) && (host === undefined || coversHost(host, other.host ?? ""));

/** The lingering rules that come before a live one at a place of their own, as that of a maintenance page does. */
function hidingLiveRules(
  entries: readonly ApplicationEntry[],
  lingering: ReadonlySet<ApplicationEntry>,
): ApplicationEntry[] {
  const live: { entry: ApplicationEntry; place: HostAndPath }[] = [];
  const liveByHost = new Map<string | undefined, typeof live>();
  for (const entry of entries) {
    if (!entry.rule || lingering.has(entry) || entry.origin?.refusal) continue;
    for (const place of placesOf(entry)) {
      const ofHost = liveByHost.get(place.host) ?? [];
      liveByHost.set(place.host, ofHost);
      for (const list of [live, ofHost]) list.push({ entry, place });
    }
  }
  const isBefore = (idle: ApplicationEntry, { source, rule }: ApplicationEntry): boolean =>
    idle.source.name === source.name && compareOrders(idle.rule?.order ?? [], rule?.order ?? []) <= 0;
  return [...lingering].filter(
    (idle) =>
      idle.rule &&
      placesOf(idle).some((place) => {
        const near =
          place.host === undefined || place.host.startsWith("*.") ? live : liveByHost.get(place.host);
        return near?.some((other) => isBefore(idle, other.entry) && covers(place, other.place));
      }),
  );
}

/**
 * Leaves out the routes that could only answer 503 in the place of a working one: those that linger where a live
 * route now stands, and refused ones that match just what another service's route does.
 */
export function withoutReplaced<Merged extends { readonly entry: ApplicationEntry }>(
  all: Merged[],
  lingering: ReadonlySet<ApplicationEntry>,
): Merged[] {
  const idleMarksOf = (entry: ApplicationEntry): readonly string[] =>
    lingering.has(entry) ? marksOf(entry) : entry.origin?.refusal ? [matchOf(entry)] : [];
  const idleAt = new Map<string, ApplicationEntry[]>();
  for (const { entry } of all) {
    for (const mark of idleMarksOf(entry)) {
      const idle = idleAt.get(mark) ?? [];
      idleAt.set(mark, idle);
      idle.push(entry);
    }
  }
  if (idleAt.size === 0) return all;
  const replaces = (live: ApplicationEntry, idle: ApplicationEntry): boolean => {
    if (lingering.has(idle)) return !!(live.origin ?? idle.origin);
    const service = live.origin?.service ?? live.application.backend?.service;
    return service !== idle.origin?.service;
  };
  const entries = all.map(({ entry }) => entry);
  const replaced = new Set(lingering.size > 0 ? hidingLiveRules(entries, lingering) : []);
  for (const entry of entries) {
    if (lingering.has(entry) || entry.origin?.refusal || entry.source.trust) continue;
    for (const mark of [...marksOf(entry), matchOf(entry)]) {
      for (const idle of idleAt.get(mark) ?? []) if (replaces(entry, idle)) replaced.add(idle);
    }
  }
  return all.filter(({ entry }) => !replaced.has(entry));
}
