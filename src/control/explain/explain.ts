import { hopsOf, MAX_HOPS } from "../../gateway/headers/hops.js";
import { branchTarget } from "../../gateway/routing/branch-target.js";
import { holds } from "../../gateway/routing/conditions.js";
import { RequestFacts } from "../../gateway/routing/request-facts.js";
import type { Route } from "../../gateway/routing/route.js";
import { canonicalPath } from "../../gateway/routing/spelling.js";
import type { Decision, Match } from "../../gateway/routing/table.js";
import { pathOf, resolveDotSegments } from "../../gateway/routing/target.js";
import type { Snapshot } from "../../gateway/snapshot.js";
import { accessOf } from "../../stages/auth/policy.js";
import { tokenOfPair, tokenPairs, withoutPairs } from "../../stages/auth/query.js";
import { looksGenerated } from "../../stages/auth/token-format.js";
import { type Arrival, arrivalOf, notesOnArrival } from "./arrival.js";
import { backendUrls } from "./backends.js";
import { notesOnCertificate } from "./certificate.js";
import { instanceFinder } from "./instances.js";
import { clashLosers, nearMisses, passedOver, whyItBeats, whyItFits } from "./other-routes.js";
import { partsOf } from "./parts.js";
import { asText, type Question } from "./question.js";
import { locationsFor, routeIndexOf, viewOf } from "./route-index.js";
import { tagLosers, whyOutranked } from "./rules.js";
import { type ExplainSubject, notesOn } from "./subject.js";
import { explainTcp } from "./tcp.js";
import type { Explanation } from "./types.js";
import { afterRewrites, outcomeOf, verdictsOf } from "./verdicts.js";

const PASSED_OVER_SHOWN = 100;

type ExplainedOutcome = Pick<Explanation, "outcome" | "reason"> & Partial<Explanation>;

export async function explain(subject: ExplainSubject, asked: Question): Promise<Explanation> {
  const question = arrivalOf(asked, subject);
  const { method, client } = question;
  const target = resolveDotSegments(question.target);
  const finding = (await explainTcp(subject, question)) ?? (await follow(subject, question, target));
  const shown = target ?? question.target;
  const resolved = shown === question.target ? [] : ["Dot segments are resolved before matching."];
  const { passed_over: passed = [] } = finding;
  const more = passed.length - PASSED_OVER_SHOWN;
  const cut = more > 0 ? [`${more} more routes were passed over.`] : [];
  return {
    method,
    host: client.host,
    target: asText(withoutPairs(shown, tokenPairs(shown))),
    client_ip: client.address || undefined,
    listener: question.downstream.listener,
    ...finding,
    verdicts: finding.verdicts ?? [],
    backend_urls: finding.backend_urls ?? [],
    stages: finding.stages ?? [],
    instances: finding.instances ?? [],
    passed_over: passed.slice(0, PASSED_OVER_SHOWN),
    shadowed: finding.shadowed ?? [],
    clashes: finding.clashes ?? [],
    near: finding.near ?? [],
    notes: [
      ...resolved,
      ...cut,
      ...notesOnArrival(question),
      ...notesOnCertificate(subject, question),
      ...(finding.notes ?? []),
      ...notesOn(subject, new Set(finding.route?.refusal && [finding.route.application])),
    ],
  };
}

/** Takes the dispatcher's steps, in its order. */
async function follow(
  subject: ExplainSubject,
  question: Arrival,
  target: string | undefined,
): Promise<ExplainedOutcome> {
  const { method, client, refusal } = question;
  const { host } = client;
  if (refusal) return { outcome: "refused", status: refusal.status, reason: refusal.message };
  if (method === "TRACE") return { outcome: "refused", status: 405, reason: "TRACE is not forwarded" };
  if (hopsOf(question.headers) >= MAX_HOPS)
    return { outcome: "refused", status: 508, reason: `the request has passed ${MAX_HOPS} proxies` };
  if (target === undefined)
    return { outcome: "refused", status: 400, reason: "the path hides a dot segment" };

  const { snapshot } = subject;
  const routeIndex = routeIndexOf(snapshot);
  const decisions: Decision<undefined>[] = [];
  const match = routeIndex.table.match(host, target, question, decisions);
  const facts = decisions[0]?.facts ?? new RequestFacts(question, target);
  const outcomes = routeIndex.table.tagOutcomes(host, target, question);
  const tagged = tagLosers(outcomes, question, target);
  const yielded = new Set(outcomes.map(({ candidate, outcome }) => outcome === "yields" && candidate.route));
  const placed = locationsFor(routeIndex.table, host, target).filter(
    ({ route }) => !yielded.has(route) && route.conditions.every((condition) => holds(condition, facts)),
  );
  const locations = placed.map(viewOf);
  const byRule = outcomes.find(({ outcome }) => outcome === "wins")?.candidate;
  const path = canonicalPath(pathOf(target));
  const own = routeIndex.plan.ownRoutes.find(({ route }) => canonicalPath(route.path) === path);
  if (own) {
    const fitting = [...(byRule ? [viewOf(byRule)] : []), ...locations, ...tagged.lost];
    const shadowed = fitting.map((view) => ({ ...view, reason: "the gateway's own routes come first" }));
    return {
      outcome: "own",
      reason: `this is the gateway's own ${own.route.purpose}, on every host`,
      shadowed,
    };
  }

  const passed_over = [...passedOver(decisions), ...tagged.failed];
  if (!match) {
    const [refusing] = locations;
    const near = refusing
      ? [{ ...refusing, reason: "it fits, but its values would form a dot segment in its target" }]
      : passed_over.length > 0
        ? []
        : nearMisses(routeIndex, { ...question, host, target });
    return { outcome: "no_route", status: 404, reason: "no application has this route", near, passed_over };
  }

  const { ambiguous } = routeIndex;
  const rivals = ambiguous.isExposed(match.route)
    ? ambiguous.judge(host, target, question, match, decisions)
    : undefined;
  if (rivals && "reason" in rivals) {
    const { status, reason, guarded } = rivals;
    const [open, closed] = [match.route, guarded].map((it) => JSON.stringify(it?.entry.name));
    const mend = `${open} would take it, but lacks a guard of ${closed}. Give it that guard, or another backend.`;
    return { outcome: "refused", status, reason, passed_over, notes: guarded ? [mend] : [] };
  }

  const { entry } = match.route;
  const route = viewOf(byRule ?? placed.find((it) => it.route === match.route) ?? match);
  const outranked = byRule
    ? placed.map((it) => ({ ...viewOf(it), reason: whyOutranked(it, byRule) }))
    : locations
        .filter((_, at) => at !== placed.findIndex((it) => it.route === match.route))
        .map((view) => ({ ...view, reason: whyItBeats(route, view) }));
  const instances = (await instanceFinder(subject, [entry.name]))(entry);
  const stages = routeIndex.plan.stagesOf(entry);
  const mapped = withoutTokens(match, target, snapshot);
  const upstreamTarget = await afterRewrites(stages, mapped, match.route.base);
  const stepsOf = (branch: Route) =>
    routeIndex.plan.stagesOf(branch.entry).filter(({ step }) => step?.part !== undefined);
  const targets = new Map<Route, string>();
  for (const branch of match.route.branches) {
    const entered = branchTarget(branch, upstreamTarget, upstreamTarget === mapped ? target : upstreamTarget);
    targets.set(branch, await afterRewrites(stepsOf(branch), entered, branch.base));
  }
  const targetAt = (branch: Route): string => targets.get(branch) ?? upstreamTarget;
  const parts = partsOf(match, routeIndex.plan, subject.running, targetAt, method, instances);
  const urls = route.refusal
    ? []
    : (parts?.flatMap((part) => part.backend_urls) ?? backendUrls(match, upstreamTarget, instances));
  const notes = (rivals ?? []).map(
    (name) =>
      `The backend could read this path as one of ${JSON.stringify(name)}, so the token must open that too.`,
  );
  if (
    !route.refusal &&
    (entry.application.backend || parts) &&
    instances.every(({ state }) => state === "out")
  ) {
    notes.push(
      "No instance is in. Unless a resting one answers, the request gets a 503, and no other route.",
    );
  }
  if (host === "" && routeIndex.locations.some((location) => location.host !== undefined)) {
    notes.push("Routes that name a host were left out; give a whole URL to include them.");
  }
  const { plan } = routeIndex;
  const asked = {
    request: { ...question, target },
    client,
    listener: question.downstream.listener,
    route: match.route,
    settings: plan.settings,
    detailed: question.detailed,
  };
  const verdicts = [...(await verdictsOf(stages, asked))];
  // Another part may get the request, so the refusal of one is not certain.
  for (const branch of verdicts.every(({ verdict }) => verdict === "may_refuse")
    ? match.route.branches
    : []) {
    for (const each of await verdictsOf(stepsOf(branch), asked))
      verdicts.push({ ...each, verdict: "may_refuse" });
  }
  return {
    outcome: "forwarded",
    reason: whyItFits(route),
    ...outcomeOf(verdicts),
    verdicts,
    passed_over,
    application: entry.name,
    source: entry.source.name,
    route,
    backend_url: urls[0],
    backend_urls: urls,
    stages: stages.map(({ stage, options, step }) => ({
      name: stage.name,
      detail: (step ? `${step.title}: ` : "") + stage.describe(options, method),
    })),
    parts,
    instances,
    shadowed: [...clashLosers(routeIndex, host, target), ...tagged.lost, ...outranked],
    clashes: routeIndex.clashes.filter(({ winner, loser }) => [winner.name, loser.name].includes(entry.name)),
    notes,
  };
}

/** What the identify stage leaves of the query. */
function withoutTokens(
  { route, upstreamTarget }: Match<unknown>,
  target: string,
  { authentication }: Snapshot,
): string {
  if (!authentication) return upstreamTarget;
  const open = accessOf(route.entry, authentication) === "open";
  const ours = tokenPairs(target).filter((pair) => !open || looksGenerated(tokenOfPair(pair)));
  return withoutPairs(upstreamTarget, ours);
}
