/** The hosts and paths of a rule: those under which it is indexed, and those with which it meets other routes. */

import { anchoredText } from "../regex-index.js";
import type { RuleTest } from "./rule.js";
import type { RuleFacts } from "./rule-facts.js";
import { hostOfTest } from "./rule-hosts.js";
import { passes } from "./rule-match.js";
import { withoutEndSlash } from "./rule-path.js";

export interface RulePlace {
  /** Exact, or with `*.`. Undefined: any. */
  readonly host: string | undefined;
  /** What the path begins with. Empty: any. */
  readonly path: string;
  /** Set if `path` is the whole path. */
  readonly isWhole: boolean;
}

export const ANYWHERE: RulePlace = { host: undefined, path: "", isWhole: false };

/** Past this many pairs of a host and a path, a rule is indexed by only one of the two. */
const MAX_PAIRS = 256;

/** The higher wins: an exact host, then the longer wildcard, then none. */
export const rankOfHost = (host: string | undefined): number =>
  host === undefined ? 0 : host.startsWith("*.") ? host.length : Number.MAX_SAFE_INTEGER;

/** To our own routes `/a/` is `/a`, so a trailing slash makes no path longer. */
export const rankOfPath = (path: string): number => withoutEndSlash(path).length;

function placeOfLeaf(test: RuleTest): RulePlace {
  if (test.kind === "host" || test.kind === "host_suffix" || test.kind === "host_regex")
    return { host: hostOfTest(test), path: "", isWhole: false };
  if (test.kind === "path" || test.kind === "path_prefix")
    return { host: undefined, path: test.text, isWhole: test.kind === "path" };
  return test.kind === "path_regex"
    ? { host: undefined, path: anchoredText(test.regex), isWhole: false }
    : ANYWHERE;
}

/** The narrower host and the narrower path of the two. */
function both(a: RulePlace, b: RulePlace): RulePlace {
  const { path, isWhole } = !a.isWhole && (b.isWhole || b.path.length > a.path.length) ? b : a;
  return { host: rankOfHost(b.host) > rankOfHost(a.host) ? b.host : a.host, path, isWhole };
}

function distinct(places: readonly RulePlace[]): readonly RulePlace[] {
  if (places.length < 2) return places;
  return [...new Map(places.map((it) => [`${it.host ?? ""} ${it.isWhole} ${it.path}`, it])).values()];
}

/** Every request that passes the test is at one of these places. They are at most in proportion to its size. */
export function placesOfTest(test: RuleTest): readonly RulePlace[] {
  if (test.kind === "any") return distinct(test.of.flatMap(placesOfTest));
  if (test.kind !== "all") return [placeOfLeaf(test)];
  return test.of.map(placesOfTest).reduce(
    (left, right) => {
      const [fewer, more] = left.length < right.length ? [left, right] : [right, left];
      if (fewer.length > 1 && fewer.length * more.length > MAX_PAIRS) return more;
      return distinct(left.flatMap((a) => right.map((b) => both(a, b))));
    },
    [ANYWHERE],
  );
}

/** The best alternative that holds, and the longest path of any that holds. */
interface Alternative {
  readonly host: string | undefined;
  readonly path: string;
  readonly longest: string;
}

const longer = (a: string, b: string): string => (b.length > a.length ? b : a);

function either(a: Alternative, b: Alternative): Alternative {
  const lead = rankOfHost(a.host) - rankOfHost(b.host) || a.path.length - b.path.length;
  const { host, path } = lead >= 0 ? a : b;
  return { host, path, longest: longer(a.longest, b.longest) };
}

/** One side gives the host, which leaves the other free to give its longest path. */
function together(a: Alternative, b: Alternative): Alternative {
  const longest = longer(a.longest, b.longest);
  return either(
    { host: a.host, path: longer(a.path, b.longest), longest },
    { host: b.host, path: longer(b.path, a.longest), longest },
  );
}

/** The host and path of the best alternative of a test that the request passes. Alternatives are never listed. */
export function matchedAlternative(test: RuleTest, facts: RuleFacts): Alternative {
  const of = (part: RuleTest): Alternative => matchedAlternative(part, facts);
  const none = { host: undefined, path: "", longest: "" };
  if (test.kind === "all") return test.of.map(of).reduce(together, none);
  if (test.kind === "any")
    return test.of
      .filter((part) => passes(part, facts))
      .map(of)
      .reduce(either, none);
  const { host, path } = placeOfLeaf(test);
  return { host, path, longest: path };
}
