import { suggest } from "../../config/suggest.js";
import { hostName, segmentsOf, toBytes, toWire } from "../../gateway/routing/spelling.js";
import { RouteTable } from "../../gateway/routing/table.js";
import { pathEnd } from "../../gateway/routing/target.js";
import { type Atlas, viewOf, type Way, waysFor } from "./atlas.js";
import type { OtherRoute, RouteView } from "./types.js";

const NEAR_SHOWN = 5;

export function whyItFits({ type, host, path }: RouteView): string {
  if (type === "host") return `the host matches ${host}`;
  const fit = type === "pattern" ? `the path matches the pattern ${path}` : `the path has the prefix ${path}`;
  return host === undefined ? `${fit}, on any host` : `the host matches ${host}, and ${fit}`;
}

/** Puts into words the order that the table's search has already decided. */
export function whyItBeats(winner: RouteView, loser: RouteView): string {
  if (loser.host === undefined && winner.host !== undefined) return "a route with a host beats one without";
  if (hostName(winner.host ?? "") !== hostName(loser.host ?? "")) {
    return winner.host?.startsWith("*.") ? "the longer wildcard wins" : "an exact host beats a wildcard";
  }
  if (winner.type !== "pattern") return "the longer prefix wins";
  if (loser.type !== "pattern") return "a pattern beats a prefix";
  return "from the left, a literal segment beats a parameter, and that a catch-all";
}

/** Routes that would fit, had they not lost a clash. */
export function clashLosers({ ways }: Atlas, host: string, target: string): OtherRoute[] {
  return ways.flatMap((way) => {
    if (!way.lost) return [];
    const alone = new RouteTable([way.route.entry], () => undefined);
    const fits = waysFor(alone, host, target).some(({ pattern }) => pattern?.text === way.pattern?.text);
    return fits ? { ...viewOf(way), reason: way.lost.message } : [];
  });
}

export function nearMisses(atlas: Atlas, host: string, target: string): OtherRoute[] {
  const name = hostName(host);
  const asked = segmentsOf(target.slice(0, pathEnd(target))).map(toBytes);
  const [likely, others]: [OtherRoute[], OtherRoute[]] = [clashLosers(atlas, host, target), []];
  for (const way of atlas.ways) {
    if (likely.length >= NEAR_SHOWN) break;
    if (way.lost) continue;
    const view = viewOf(way);
    const wanted = hostName(view.host ?? name);
    if (wanted === name || (wanted.startsWith("*.") && name.endsWith(wanted.slice(1)))) {
      const reason = howPathDiffers(way, view, asked);
      if (reason) likely.push({ ...view, reason });
      continue;
    }
    const match = atlas.table.match(wanted.replace("*", "any"), target);
    if (match?.route !== way.route || match.pattern !== way.pattern) continue;
    const alike = suggest(name, [wanted]) !== undefined || wanted === `*.${name}`;
    (alike ? likely : others).push({ ...view, reason: `it needs the host ${view.host}` });
  }
  return [...likely, ...others].slice(0, NEAR_SHOWN);
}

function howPathDiffers({ pattern }: Way, { path }: RouteView, asked: readonly string[]): string | undefined {
  const steps = pattern?.steps ?? segmentsOf(toWire(path)).map((text) => ({ kind: "literal", text }));
  for (const [index, { kind, text }] of steps.entries()) {
    const [given, wanted] = [asked[index], toBytes(text)];
    if (given === undefined) return index > 0 ? "the path is too short for it" : undefined;
    if (kind !== "literal" || given === wanted) continue;
    if (given.toLowerCase() === wanted.toLowerCase()) return `"${text}" differs in letter case`;
    if (given.startsWith(wanted)) return `"${text}" must be a whole segment`;
    return wanted.length > 2 && suggest(given, [wanted]) ? `did you mean "${text}"?` : undefined;
  }
  return steps[0]?.kind === "literal" ? "the path is too long for it" : undefined;
}
