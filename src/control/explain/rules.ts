/** Puts into words what became of the routes from tags. The route table has already decided it. */

import { leadOf, type TagRouteOutcome } from "../../gateway/routing/rules/contest.js";
import type { RuleTest } from "../../gateway/routing/rules/rule.js";
import { RuleFacts } from "../../gateway/routing/rules/rule-facts.js";
import { passes, passesByPlace } from "../../gateway/routing/rules/rule-match.js";
import { decodedPath, normalizedPath } from "../../gateway/routing/rules/rule-path.js";
import type { Candidate } from "../../gateway/routing/table.js";
import { pathOf } from "../../gateway/routing/target.js";
import type { Arrival } from "./arrival.js";
import { describeTest, failuresOf } from "./conditions.js";
import { viewOf } from "./route-index.js";
import type { OtherRoute } from "./types.js";

type RuleContender = Candidate<unknown>;

const nameOf = ({ route: { entry } }: RuleContender): string =>
  `${JSON.stringify(entry.name)} from ${entry.source.title}`;

export function whyOutranked(loser: RuleContender, winner: RuleContender): string {
  const { by } = leadOf(winner, loser);
  if (by === "host") return `${nameOf(winner)} names the host more exactly`;
  if (by === "path") return `${nameOf(winner)} has ${winner.pattern ? "a pattern" : "the longer path"}`;
  return `${nameOf(winner)} has the same host and path, and its source comes first`;
}

function whyLater(loser: RuleContender, winner: RuleContender): string {
  const [lost, won] = [loser, winner].map(({ route }) => route.rule);
  if (String(lost?.order) === String(won?.order))
    return `${nameOf(winner)} ties with it, and has the first name in order`;
  const [low, high] = [lost?.priority, won?.priority];
  if (high === undefined) return `${nameOf(winner)} comes first, by its host and then its path`;
  return low === undefined || low === high
    ? `${nameOf(winner)} comes first`
    : `${nameOf(winner)} has the higher priority: ${high} against ${low}`;
}

/** Undefined for the route that wins, and for one whose rule does not hold. */
export function whyItLost({ candidate, outcome, to }: TagRouteOutcome<unknown>): string | undefined {
  if (!to) return undefined;
  if (outcome === "later") return whyLater(candidate, to);
  if (outcome === "outranked") return whyOutranked(candidate, to);
  return `tags may not take a request from the guarded route ${nameOf(to)}, unless discovery.hosts lists their host`;
}

/** The parts of a test that a request fails. Alternatives for other hosts and paths are left out. */
function failingParts(test: RuleTest, facts: RuleFacts): string[] {
  if (passes(test, facts)) return [];
  if (test.kind === "all") return test.of.flatMap((part) => failingParts(part, facts));
  if (test.kind !== "any") return [describeTest(test)];
  const near = test.of.filter((part) => passesByPlace(part, facts) !== false);
  const alternatives = near.map((part) => failingParts(part, facts).join(" and "));
  return [
    alternatives.length > 1 ? `(${alternatives.join(" or ")})` : (alternatives[0] ?? describeTest(test)),
  ];
}

function whyItFails(
  { route: { rule, conditions } }: RuleContender,
  question: Arrival,
  target: string,
): string {
  const facts = new RuleFacts(question.client.host, target, question);
  facts.path = (rule?.decodesPath ? decodedPath : normalizedPath)(pathOf(target));
  const parts = rule ? failingParts(rule.test, facts) : [];
  const needs = parts.length > 0 ? [`needs ${parts.join(" and ")}`] : [];
  return [...needs, ...failuresOf(conditions, facts.conditionFacts())].join("; ");
}

/** The routes from tags whose host and path fit: those that the request fails, and those that it meets in vain. */
export function tagLosers(
  outcomes: readonly TagRouteOutcome<unknown>[],
  question: Arrival,
  target: string,
): { readonly failed: OtherRoute[]; readonly lost: OtherRoute[] } {
  return {
    failed: outcomes
      .filter(({ outcome }) => outcome === "fails")
      .map(({ candidate }) => ({ ...viewOf(candidate), reason: whyItFails(candidate, question, target) })),
    lost: outcomes.flatMap((each) => {
      const reason = whyItLost(each);
      return reason === undefined ? [] : { ...viewOf(each.candidate), reason };
    }),
  };
}
