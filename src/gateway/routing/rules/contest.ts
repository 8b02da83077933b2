import { ConditionTree } from "../condition-tree.js";
import type { ConditionSubject } from "../request-facts.js";
import type { Route } from "../route.js";
import { hostName } from "../spelling.js";
import type { Candidate, Decision } from "../table.js";
import { RuleFacts } from "./rule-facts.js";
import { decodedPath } from "./rule-path.js";
import { rankOfHost, rankOfPath } from "./rule-places.js";
import type { RuleSet } from "./rule-set.js";

/** A candidate, and how the path fitted it, as a `Visitor` is told. */
export interface Entrant<T> {
  readonly candidate: Candidate<T>;
  readonly restAt: number;
  readonly captured: readonly string[];
}

/** Finds the best of some routes that have no rule. */
export interface PlaceLookup<T> {
  find(
    host: string,
    target: string,
    request: ConditionSubject,
    decisions: Decision<T>[],
  ): Entrant<T> | undefined;
}

export interface ContestParts<T> {
  /** One for each source that has rules. */
  readonly ruleSets: readonly RuleSet<T>[];
  /** Among all routes without a rule. */
  readonly placed: PlaceLookup<T>;
  /** Among those of them that make no claims. Undefined if none of them makes any. */
  readonly unclaimed: PlaceLookup<T> | undefined;
  /** Whether tags may take no request from this route. Undefined if no route is of a trusted source. */
  readonly isShielded: ((route: Route) => boolean) | undefined;
}

/** What became of a route from tags whose host and path fit a request. */
export interface TagRouteOutcome<T> {
  /** For a rule that holds, `host` and `rulePath` are those of the alternative that matched. */
  readonly candidate: Candidate<T>;
  /**
   * `fails`: the rule, or a condition beside it, does not hold. `later`: an earlier rule of its source holds too.
   * `outranked`: another route has the better host, path or source. `yields`: it would win, but may not take the
   * request from a guarded route.
   */
  readonly outcome: "wins" | "fails" | "later" | "outranked" | "yields";
  /** The route that it lost to. */
  readonly to?: Candidate<T> | undefined;
}

const NOTHING_CAPTURED: readonly string[] = [];

/** A pattern covers the whole path, and so beats every prefix. */
const lengthOf = ({ route, pattern, rulePath }: Candidate<unknown>): number =>
  pattern ? Number.MAX_SAFE_INTEGER : rankOfPath(rulePath ?? decodedPath(route.mount));

/** What tells two routes of different sources apart, and by how much `a` leads. */
export function leadOf(
  a: Candidate<unknown>,
  b: Candidate<unknown>,
): { readonly by: "host" | "path" | "source"; readonly lead: number } {
  const byHost = rankOfHost(a.host) - rankOfHost(b.host);
  if (byHost !== 0) return { by: "host", lead: byHost };
  const byPath = lengthOf(a) - lengthOf(b);
  if (byPath !== 0) return { by: "path", lead: byPath };
  return { by: "source", lead: b.route.entry.source.rank - a.route.entry.source.rank };
}

const beats = (a: Candidate<unknown>, b: Candidate<unknown>): boolean => leadOf(a, b).lead > 0;

/** Whether tags chose this route's place, and `discovery.hosts` does not grant the host by which it matched. */
function isUnlisted({ route, host: matched }: Candidate<unknown>, host: string): boolean {
  const listed = route.entry.origin?.claims?.listedHosts;
  if (!listed) return false;
  if (matched === undefined) return true;
  const name = hostName(host);
  return !listed.some((it) => (it.startsWith("*.") ? name.endsWith(it.slice(1)) : name === hostName(it)));
}

/**
 * Decides between the routes without a rule and the first rule of each source, and keeps routes from tags from taking
 * what is guarded. Only a table that has rules or claims has one.
 */
export class Contest<T> {
  readonly parts: ContestParts<T>;

  constructor(parts: ContestParts<T>) {
    this.parts = parts;
  }

  /** `decisions` is empty. The routes that had to leave the request to a guarded one are added to `yielded`. */
  find(
    host: string,
    target: string,
    request: ConditionSubject,
    decisions: Decision<T>[],
    yielded?: Candidate<T>[],
  ): Entrant<T> | undefined {
    if (!target.startsWith("/")) return undefined;
    const { ruleSets, unclaimed, isShielded } = this.parts;
    const placed = this.parts.placed.find(host, target, request, decisions);
    const facts = new RuleFacts(host, target, request);
    const entrants = placed ? [placed] : [];
    for (const rules of ruleSets) {
      const candidate = rules.find(facts);
      if (candidate) entrants.push({ candidate, restAt: 0, captured: NOTHING_CAPTURED });
    }
    let winner = bestOf(entrants);

    if (winner && isShielded && placed && isUnlisted(winner.candidate, host)) {
      const withoutTags: Decision<T>[] = [];
      const otherwise = unclaimed ? unclaimed.find(host, target, request, withoutTags) : placed;
      if (otherwise && isShielded(otherwise.candidate.route)) {
        const barred = entrants.filter(({ candidate }) => isUnlisted(candidate, host));
        yielded?.push(...barred.map((it) => it.candidate).filter((it) => !beats(otherwise.candidate, it)));
        winner = bestOf([otherwise, ...entrants.filter((it) => !barred.includes(it))]);
        // The lookup among all routes only counts for `Vary` now.
        if (unclaimed)
          for (const { tree } of decisions.splice(0)) for (const key of tree.headers) facts.noteHeader(key);
      }
      // With other values a guarded route would have had the request, however much less specific it is.
      decisions.push(...withoutTags);
    }
    if (winner?.candidate.route.rule && decisions.length > 0) {
      const { candidate } = winner;
      // The places that the rule beats were never in the running.
      if (!isShielded || !isUnlisted(candidate, host)) {
        const passed = decisions.filter(({ tree }) => tree.values[0] && beats(tree.values[0], candidate));
        decisions.splice(0, decisions.length, ...passed);
      }
    }
    if (facts.headersRead || facts.forConditions?.isPreflight) decisions.push(decisionOf(facts));
    return winner;
  }

  /** For `explain`: each rule whose host and path fit, by source and in order, and each other route that yields. */
  outcomes(host: string, target: string, request: ConditionSubject): TagRouteOutcome<T>[] {
    const yielded: Candidate<T>[] = [];
    const winner = this.find(host, target, request, [], yielded)?.candidate;
    const outcomeOf = (candidate: Candidate<T>): TagRouteOutcome<T> => {
      if (candidate.route === winner?.route) return { candidate, outcome: "wins" };
      const yields = yielded.some(({ route }) => route === candidate.route);
      return { candidate, outcome: yields ? "yields" : "outranked", to: winner };
    };
    const ofRules = this.parts.ruleSets.flatMap((rules) => {
      const tried = rules.tryAll(new RuleFacts(host, target, request));
      const first = tried.find(({ holds }) => holds)?.candidate;
      return tried.map(({ candidate, holds }): TagRouteOutcome<T> => {
        if (!holds) return { candidate, outcome: "fails" };
        return candidate === first ? outcomeOf(candidate) : { candidate, outcome: "later", to: first };
      });
    });
    return [...yielded.filter(({ route }) => !route.rule).map(outcomeOf), ...ofRules];
  }
}

function bestOf<T>(entrants: readonly Entrant<T>[]): Entrant<T> | undefined {
  let best: Entrant<T> | undefined;
  for (const entrant of entrants) if (!best || beats(entrant.candidate, best.candidate)) best = entrant;
  return best;
}

/** A step that names the headers which rules read. It passes no route over, since rules overlap on purpose. */
function decisionOf<T>(facts: RuleFacts): Decision<T> {
  const tree = new ConditionTree<Candidate<T>>();
  for (const key of facts.headersRead ?? []) tree.headers.add(key);
  const { target } = facts;
  return {
    tree,
    chosen: undefined,
    facts: facts.conditionFacts(),
    target,
    restAt: 0,
    captured: NOTHING_CAPTURED,
  };
}
