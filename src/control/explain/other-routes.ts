import { suggest } from "../../config/suggest.js";
import { canonicalPath, hostName, segmentsOf, toBytes, toWire } from "../../gateway/routing/spelling.js";
import { type Decision, RouteTable } from "../../gateway/routing/table.js";
import { pathOf } from "../../gateway/routing/target.js";
import type { Arrival } from "./arrival.js";
import { failuresOf } from "./conditions.js";
import { type Location, type RouteIndex, viewOf } from "./route-index.js";
import type { OtherRoute, RouteView } from "./types.js";

const NEAR_SHOWN = 5;

export function whyItFits(route: RouteView): string {
  const place = whyPlaceFits(route);
  return route.conditions ? `${place}; its conditions hold: ${route.conditions.join(", ")}` : place;
}

function whyPlaceFits({ type, host, path, rule }: RouteView): string {
  if (rule !== undefined) return `the rule ${rule} holds`;
  if (type === "host") return `the host matches ${host}`;
  const fit = type === "pattern" ? `the path matches the pattern ${path}` : `the path has the prefix ${path}`;
  return host === undefined ? `${fit}, on any host` : `the host matches ${host}, and ${fit}`;
}

/** Equal for two routes that tie on their path. */
const shapeOf = ({ type, path }: RouteView): string =>
  type === "pattern"
    ? `pattern ${canonicalPath(path.replace(/(?<=\/[:*])[^/]*/g, ""))}`
    : canonicalPath(path);

/** Puts into words the order that the table's search has already decided. */
export function whyItBeats(winner: RouteView, loser: RouteView): string {
  if (loser.host === undefined && winner.host !== undefined) return "a route with a host beats one without";
  if (hostName(winner.host ?? "") !== hostName(loser.host ?? "")) {
    return winner.host?.startsWith("*.") ? "the longer wildcard wins" : "an exact host beats a wildcard";
  }
  if (shapeOf(winner) === shapeOf(loser)) {
    if (winner.source !== loser.source) return "its source comes later";
    const hasMore = (winner.conditions?.length ?? 0) > (loser.conditions?.length ?? 0);
    return hasMore ? "the route with more conditions wins" : "the first name in order wins";
  }
  if (winner.type !== "pattern") return "the longer prefix wins";
  if (loser.type !== "pattern") return "a pattern beats a prefix";
  return "from the left, a literal segment beats a parameter, and that a catch-all";
}

/** The routes whose conditions failed on the way to the winner. Those at the winner's own host and path count too. */
export function passedOver(decisions: readonly Decision<unknown>[]): OtherRoute[] {
  const passed: OtherRoute[] = [];
  const seen = new Set(decisions.map(({ chosen }) => chosen?.route));
  for (const { tree, facts } of decisions) {
    for (const candidate of tree.values) {
      if (seen.has(candidate.route)) continue;
      seen.add(candidate.route);
      const failures = failuresOf(candidate.route.conditions, facts);
      if (failures.length > 0) passed.push({ ...viewOf(candidate), reason: failures.join("; ") });
    }
  }
  return passed;
}

/** Routes that would fit, had they not lost a clash. */
export function clashLosers({ locations }: RouteIndex, host: string, target: string): OtherRoute[] {
  return locations.flatMap((location) => {
    if (!location.lost) return [];
    const alone = new RouteTable([location.route.entry], () => undefined);
    const fits =
      alone.rulesFor(host, target).length > 0 ||
      alone
        .candidatesFor(host, target)
        .some((it) => it.pattern?.text === location.pattern?.text && it.host === location.host);
    return fits ? { ...viewOf(location), reason: location.lost.message } : [];
  });
}

export function nearMisses(routeIndex: RouteIndex, question: Arrival): OtherRoute[] {
  const { host, target } = question;
  const name = hostName(host);
  const asked = segmentsOf(pathOf(target)).map(toBytes);
  const [likely, others]: [OtherRoute[], OtherRoute[]] = [clashLosers(routeIndex, host, target), []];
  for (const location of routeIndex.locations) {
    if (likely.length >= NEAR_SHOWN) break;
    if (location.lost) continue;
    const view = viewOf(location);
    const wanted = hostName(view.host ?? name);
    if (wanted === name || (wanted.startsWith("*.") && name.endsWith(wanted.slice(1)))) {
      const reason =
        howPathDiffers(location, view, asked) ??
        (view.rule !== undefined && view.host !== undefined ? "the path does not fit its rule" : undefined);
      if (reason) likely.push({ ...view, reason });
      continue;
    }
    const match = routeIndex.table.match(wanted.replace("*", "any"), target, question);
    if (match?.route !== location.route || match.pattern !== location.pattern) continue;
    const alike = suggest(name, [wanted]) !== undefined || wanted === `*.${name}`;
    (alike ? likely : others).push({ ...view, reason: `it needs the host ${view.host}` });
  }
  return [...likely, ...others].slice(0, NEAR_SHOWN);
}

function howPathDiffers(
  { route, pattern }: Location,
  { path }: RouteView,
  asked: readonly string[],
): string | undefined {
  const steps = pattern?.steps ?? segmentsOf(toWire(path)).map((text) => ({ kind: "literal", text }));
  for (const [index, { kind, text }] of steps.entries()) {
    const [given, wanted] = [asked[index], toBytes(text)];
    if (given === undefined) return index > 0 ? "the path is too short for it" : undefined;
    if (kind !== "literal" || given === wanted) continue;
    if (given.toLowerCase() === wanted.toLowerCase()) return `"${text}" differs in letter case`;
    if (given.startsWith(wanted) && !route.rule) return `"${text}" must be a whole segment`;
    return wanted.length > 2 && suggest(given, [wanted]) ? `did you mean "${text}"?` : undefined;
  }
  return steps[0]?.kind === "literal" ? "the path is too long for it" : undefined;
}
