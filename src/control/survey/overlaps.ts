/** Finds where a route from tags does not get the requests that it asks for, by trying such requests on the table. */

import type { ConditionSubject } from "../../gateway/routing/request-facts.js";
import type { Route } from "../../gateway/routing/route.js";
import type { RuleTest } from "../../gateway/routing/rules/rule.js";
import { placesOfTest } from "../../gateway/routing/rules/rule-places.js";
import { toWire } from "../../gateway/routing/spelling.js";
import { placesOf } from "../../gateway/routing/table.js";
import { Fields } from "../../http/fields.js";
import { coversHost } from "../../util/host-patterns.js";
import type { RouteIndex } from "../explain/route-index.js";
import { whyItLost, whyOutranked } from "../explain/rules.js";

/** For one route. They bound the work and the output. */
const MAX_PLACES = 32;
const MAX_FINDINGS = 5;
/** Stands for the part of a host or a path that a route leaves open. */
const ANY = "any-0";

interface TriedPlace {
  /** Exact, or with `*.`. Undefined: any. */
  readonly host?: string | undefined;
  readonly path: string;
}

interface SampleRequest extends ConditionSubject {
  readonly query: string;
}

function placesOfRoute(route: Route): TriedPlace[] {
  if (route.rule)
    return placesOfTest(route.rule.test).map(({ host, path }) => ({ host, path: toWire(path) || "/" }));
  return placesOf(route).map(({ host, pattern }) => ({
    host,
    path: pattern ? toWire(pattern.text).replace(/(?<=\/)[:*][^/]*/g, ANY) : route.mount || "/",
  }));
}

/** The tests that one way through a rule asks for. */
function leavesOf(test: RuleTest): RuleTest[] {
  if (test.kind === "all") return test.of.flatMap(leavesOf);
  return test.kind === "any" ? test.of.slice(0, 1).flatMap(leavesOf) : [test];
}

/** A request that meets what these routes ask beside the host and the path, as far as that is spelt out. */
function sampleFor(routes: readonly Route[]): SampleRequest {
  const tests = routes.flatMap(({ rule, conditions }) => [
    ...(rule ? leavesOf(rule.test) : []),
    ...conditions,
  ]);
  const [headers, query] = [new Fields(), new URLSearchParams()];
  let [method, listener, address] = ["GET", "http", ""];
  let scheme: "http" | "https" = "http";
  for (const test of tests) {
    if (test.kind === "method" || test.kind === "exact_method") method = test.anyOf[0] ?? method;
    else if (test.kind === "listener") listener = test.anyOf[0] ?? listener;
    else if (test.kind === "scheme") scheme = test.scheme;
    else if (test.kind === "client") address = test.ranges[0]?.split("/")[0] ?? address;
    else if (test.kind === "query") query.set(test.key, test.value ?? ANY);
    else if (test.kind === "header") headers.set(test.key, test.value ?? ANY);
  }
  const search = query.size > 0 ? `?${query}` : "";
  return { method, headers, downstream: { listener }, client: { address, scheme }, query: search };
}

const covers = (wide: string | undefined, narrow: string | undefined): boolean =>
  wide === undefined || (narrow !== undefined && coversHost(wide, narrow));

/** The place that both have, if there is one. */
function overlapOf(a: TriedPlace, b: TriedPlace): TriedPlace | undefined {
  if (!covers(a.host, b.host) && !covers(b.host, a.host)) return undefined;
  if (!a.path.startsWith(b.path) && !b.path.startsWith(a.path)) return undefined;
  return {
    host: covers(a.host, b.host) ? b.host : a.host,
    path: a.path.length > b.path.length ? a.path : b.path,
  };
}

/** By name: what each route from tags loses at its own places, and what the routes of the file and KV keep from it. */
export function overlapsOf({ table }: RouteIndex): Map<string, string[]> {
  const trusted = table.routes
    .filter(({ entry }) => entry.source.trust)
    .flatMap((route) => placesOfRoute(route).map((place) => ({ route, place })));

  function lossAt(
    route: Route,
    { host, path }: TriedPlace,
    request: SampleRequest,
  ): [Route, string] | undefined {
    const [name, target] = [host?.replace("*", ANY) ?? `${ANY}.invalid`, path + request.query];
    const winner = table.select(name, target, request, [], (candidate) => candidate);
    if (!winner || winner.route === route) return undefined;
    const outcome = table
      .tagOutcomes(name, target, request)
      .find(({ candidate }) => candidate.route === route);
    const own = table.candidatesFor(name, target).find((candidate) => candidate.route === route);
    const reason = outcome ? whyItLost(outcome) : own && winner.route.rule && whyOutranked(own, winner);
    return reason ? [winner.route, `it does not get ${host ?? ""}${path}: ${reason}`] : undefined;
  }

  function findingsOf(route: Route): string[] {
    const byWinner = new Map<Route, string>();
    const note = (loss: [Route, string] | undefined): void => {
      if (loss && !byWinner.has(loss[0]) && !loss[0].entry.origin?.refusal) byWinner.set(...loss);
    };
    const own = sampleFor([route]);
    for (const place of placesOfRoute(route).slice(0, MAX_PLACES)) {
      const loss = lossAt(route, place, own);
      // A rule for exactly `/`, say, leaves the rest of a prefix to this route, and that is no loss.
      const below = { ...place, path: `${place.path.replace(/\/$/, "")}/${ANY}` };
      const target = below.path + own.query;
      const name = place.host?.replace("*", ANY) ?? `${ANY}.invalid`;
      if (loss && !(loss[0].rule && table.match(name, target, own)?.route === route)) note(loss);
      for (const other of trusted) {
        if (byWinner.size >= MAX_FINDINGS) break;
        const shared = overlapOf(place, other.place);
        if (shared)
          note(
            lossAt(route, shared, other.route.conditions.length > 0 ? sampleFor([other.route, route]) : own),
          );
      }
    }
    return [...byWinner.values()].slice(0, MAX_FINDINGS);
  }

  const fromTags = table.routes.filter(({ entry: { origin } }) => origin && !origin.refusal);
  return new Map(fromTags.map((route) => [route.entry.name, findingsOf(route)]));
}
