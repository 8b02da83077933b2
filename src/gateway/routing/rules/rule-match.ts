import { AddressRanges } from "../../../util/address-ranges.js";
import { type Condition, headersOf, holds, matcherOf } from "../conditions.js";
import type { RuleTest } from "./rule.js";
import type { RuleFacts } from "./rule-facts.js";
import { withoutEndSlash } from "./rule-path.js";

const isBelow = (host: string, suffix: string): boolean =>
  host.length > suffix.length && host.endsWith(suffix);

export function passes(test: RuleTest, facts: RuleFacts): boolean {
  const { host, path, request } = facts;
  switch (test.kind) {
    case "all":
      for (const part of test.of) if (!passes(part, facts)) return false;
      return true;
    case "any":
      for (const part of test.of) if (passes(part, facts)) return true;
      return false;
    case "not":
      return !passes(test.of, facts);
    case "host":
      return host === test.name;
    case "host_suffix":
      return (
        isBelow(host, test.suffix) &&
        (!test.oneLabel || host.indexOf(".") === host.length - test.suffix.length)
      );
    case "host_regex":
      if (test.suffix?.startsWith(".") && !isBelow(host, test.suffix)) return false;
      return matcherOf(test, test.regex)(host.startsWith("[") ? host.slice(1, -1) : host);
    case "port":
      return facts.port === test.port;
    case "scheme":
      return (request.client?.scheme ?? "http") === test.scheme;
    case "path":
      return (facts.isLoose ? withoutEndSlash(path) : path) === test.text;
    case "path_prefix":
      return path.startsWith(test.text);
    case "path_regex": {
      const matches = matcherOf(test, test.regex);
      return matches(path) || (facts.isLoose && matches(withoutEndSlash(path) || "/"));
    }
    case "client":
      return AddressRanges.of(test.ranges).includes(request.client?.address ?? "");
    case "exact_method":
      return test.anyOf.includes(request.method);
    case "listener":
      return test.anyOf.includes(request.downstream.listener);
    case "method":
      return holds(test, facts.conditionFacts());
    default: {
      const values = facts.valuesOf(test);
      if (test.value !== undefined) return values.includes(test.value);
      return test.regex === undefined ? values.length > 0 : values.some(matcherOf(test, test.regex));
    }
  }
}

/** Whether the conditions of a route's `routing` hold beside its rule. */
export function meetsConditions(conditions: readonly Condition[], facts: RuleFacts): boolean {
  for (const condition of conditions) {
    for (const key of headersOf(condition)) facts.noteHeader(key);
    if (!holds(condition, facts.conditionFacts())) return false;
  }
  return true;
}

/** What the host and the path alone say of a test. Undefined if the rest of the request decides. */
export function passesByPlace(test: RuleTest, facts: RuleFacts): boolean | undefined {
  if (test.kind === "not") {
    const inner = passesByPlace(test.of, facts);
    return inner === undefined ? undefined : !inner;
  }
  if (test.kind === "all" || test.kind === "any") {
    const decisive = test.kind === "any";
    const results = test.of.map((part) => passesByPlace(part, facts));
    return results.includes(decisive) ? decisive : results.includes(undefined) ? undefined : !decisive;
  }
  return /^(?:host|path)/.test(test.kind) ? passes(test, facts) : undefined;
}
