import type { Condition } from "../conditions.js";
import { foldCase } from "../readings.js";
import type { Route } from "../route.js";
import { hostName, toWire } from "../spelling.js";
import type { RouteRule, RuleTest } from "./rule.js";
import { loosePath, withoutEndSlash } from "./rule-path.js";
import { placesOfTest, type RulePlace } from "./rule-places.js";

/** All that can be worked out from one rule alone. It serves every table that has the rule's entry. */
export interface PreparedRule {
  readonly route: Route;
  readonly order: readonly number[];
  readonly test: RuleTest;
  /** What is left to test where an index has found it by its host and its path. */
  readonly rest: RuleTest;
  readonly conditions: readonly Condition[];
  readonly places: readonly RulePlace[];
  /** Set if it has no alternatives, so that it always matches by this host and path. */
  readonly onlyPlace: RulePlace | undefined;
  /** Equal for two rules that ask the same, in whatever order. */
  readonly signature: string;
}

/** Cheap tests come first. Headers come last, so that one is only read, and named in `Vary`, where it decides. */
function costOf(test: RuleTest): number {
  if (test.kind === "not") return costOf(test.of);
  if (test.kind === "all" || test.kind === "any")
    return test.of.reduce((most, part) => Math.max(most, costOf(part)), 0);
  if (test.kind === "header") return 2;
  return "regex" in test || test.kind === "query" || test.kind === "client" ? 1 : 0;
}

function signatureOf(test: RuleTest): string {
  if (test.kind === "not") return `!${signatureOf(test.of)}`;
  if (test.kind === "all" || test.kind === "any")
    return `${test.kind}(${test.of.map(signatureOf).sort().join()})`;
  return JSON.stringify("anyOf" in test ? [test.kind, test.anyOf.toSorted()] : test);
}

/** Rebuilds a test with `change` applied to its leaves, and without brackets that make no difference. */
function tidied(test: RuleTest, change: (leaf: RuleTest) => RuleTest): RuleTest {
  if (test.kind === "not") return { kind: "not", of: tidied(test.of, change) };
  if (test.kind !== "all" && test.kind !== "any") return change(test);
  const { kind } = test;
  const parts = test.of
    .map((part) => tidied(part, change))
    .flatMap((part) => (part.kind === kind ? part.of : part))
    .sort((a, b) => costOf(a) - costOf(b));
  return parts.length === 1 && parts[0] ? parts[0] : { kind, of: parts };
}

function withPlainHost(leaf: RuleTest): RuleTest {
  if (leaf.kind !== "host") return leaf;
  const isBareIPv6 = /^[^[]*:.*:/.test(leaf.name);
  return { kind: "host", name: hostName(isBareIPv6 ? `[${leaf.name}]` : leaf.name) };
}

function loosened(leaf: RuleTest): RuleTest {
  if (leaf.kind === "path_regex") return { kind: leaf.kind, regex: `(?i)${leaf.regex}` };
  if (leaf.kind !== "path" && leaf.kind !== "path_prefix") return withPlainHost(leaf);
  const text = loosePath(foldCase(toWire(leaf.text)));
  return { kind: leaf.kind, text: leaf.kind === "path" ? withoutEndSlash(text) : text };
}

const hasAlternatives = (test: RuleTest): boolean =>
  test.kind === "any" || (test.kind === "all" && test.of.some(hasAlternatives));

/** Most rules differ only in host and path. Sharing the rest spares a request from reading many objects of its rule. */
const sharedRests = new Map<string, RuleTest>();
const MAX_SHARED_RESTS = 100;

function restOf(test: RuleTest, { host, path, isWhole }: RulePlace): RuleTest {
  const isImplied = (part: RuleTest): boolean =>
    part.kind === "host"
      ? part.name === host && !host.startsWith("*.")
      : part.kind === (isWhole ? "path" : "path_prefix") && "text" in part && part.text === path;
  const parts = (test.kind === "all" ? test.of : [test]).filter((part) => !isImplied(part));
  const rest: RuleTest = { kind: "all", of: parts };
  if (!parts.every(({ kind }) => kind === "listener" || kind === "scheme")) return rest;
  const key = signatureOf(rest);
  if (!sharedRests.has(key) && sharedRests.size < MAX_SHARED_RESTS) sharedRests.set(key, rest);
  return sharedRests.get(key) ?? rest;
}

const testOfHost = (host: string): RuleTest =>
  host.startsWith("*.")
    ? { kind: "host_suffix", suffix: hostName(host.slice(1)) }
    : { kind: "host", name: host };

function prepare(route: Route, rule: RouteRule, change: (leaf: RuleTest) => RuleTest): PreparedRule {
  const { conditions, hosts } = route;
  // A host in `routing` comes from the defaults, and holds as their conditions do.
  const ofDefaults: RuleTest[] = hosts.length > 0 ? [{ kind: "any", of: hosts.map(testOfHost) }] : [];
  const test = tidied({ kind: "all", of: [rule.test, ...ofDefaults] }, change);
  const places = placesOfTest(test);
  const onlyPlace = hasAlternatives(test) ? undefined : places[0];
  const rest = onlyPlace ? restOf(test, onlyPlace) : test;
  const signature = signatureOf(test) + signatureOf({ kind: "all", of: conditions });
  return { route, order: rule.order, test, rest, conditions, places, onlyPlace, signature };
}

const [exact, loose] = [new WeakMap<Route, PreparedRule>(), new WeakMap<Route, PreparedRule>()];

/** With `isLoose`, its paths are spelt as `foldCase` and `loosePath` spell those of requests. */
export function preparedRuleOf(route: Route, rule: RouteRule, isLoose = false): PreparedRule {
  const known = isLoose ? loose : exact;
  let prepared = known.get(route);
  if (!prepared) {
    prepared = prepare(route, rule, isLoose ? loosened : withPlainHost);
    known.set(route, prepared);
  }
  return prepared;
}

/** Compares the `order` of two rules. The result is negative if `a` comes first. */
export function compareOrders(a: readonly number[], b: readonly number[]): number {
  for (let at = 0; at < a.length || at < b.length; at++) {
    const lead = (a[at] ?? 0) - (b[at] ?? 0);
    if (lead !== 0) return -lead;
  }
  return 0;
}

/** Sorts the winner first. */
export function byOrder(a: PreparedRule, b: PreparedRule): number {
  const order = compareOrders(a.order, b.order);
  if (order !== 0) return order;
  const [first, second] = [a.route.entry.name, b.route.entry.name];
  return Number(first > second) - Number(first < second);
}

/** Whether a path in lower case and without escapes could be another spelling of one that the test names. */
export function hasOtherSpelling(test: RuleTest): boolean {
  if (test.kind === "not") return hasOtherSpelling(test.of);
  if (test.kind === "all" || test.kind === "any") return test.of.some(hasOtherSpelling);
  if (test.kind === "path_regex") return /[A-Z%]/.test(test.regex.replace(/\\.|\[[^\]]*\]|\(\?P?<\w+>/g, ""));
  if (test.kind !== "path" && test.kind !== "path_prefix") return false;
  return /[A-Z%\x80-\uffff]/.test(test.text) || (test.kind === "path" && /.\/$/.test(test.text));
}
