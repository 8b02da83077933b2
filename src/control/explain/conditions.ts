import { type Condition, holds } from "../../gateway/routing/conditions.js";
import type { RequestFacts } from "../../gateway/routing/request-facts.js";
import type { RuleTest } from "../../gateway/routing/rules/rule.js";
import { isSecretName } from "./secrets.js";

/** A condition in words. A value that could be a key or a password is left out. */
export function describeCondition(condition: Condition): string {
  if ("anyOf" in condition) return `${condition.kind} ${condition.anyOf.join(" or ")}`;
  const { kind, key, value, regex } = condition;
  const shown = (text: string): string => (isSecretName(key) ? "[hidden]" : text);
  if (value !== undefined) return `${kind} ${key} = ${key === "cookie" ? "[hidden]" : shown(`"${value}"`)}`;
  return regex === undefined ? `${kind} ${key} present` : `${kind} ${key} ~ ${shown(regex)}`;
}

/** A rule's test in words, with the same care for secrets. */
export function describeTest(test: RuleTest): string {
  switch (test.kind) {
    case "all":
    case "any":
      return `(${test.of.map(describeTest).join(test.kind === "all" ? " and " : " or ")})`;
    case "not":
      return `not ${describeTest(test.of)}`;
    case "host":
      return `host ${test.name}`;
    case "host_suffix":
      return `host *${test.suffix}`;
    case "host_regex":
      return `host ~ ${test.regex}`;
    case "port":
      return `port ${test.port}`;
    case "scheme":
      return `scheme ${test.scheme}`;
    case "path":
      return `path ${test.text}`;
    case "path_prefix":
      return `path prefix ${test.text}`;
    case "path_regex":
      return `path ~ ${test.regex}`;
    case "client":
      return `client ${test.ranges.join(" or ")}`;
    case "exact_method":
      return `method ${test.anyOf.join(" or ")}`;
    default:
      return describeCondition(test);
  }
}

/** What the request has instead. It never repeats a value of the request, which may be a secret. */
function whatItHas(condition: Condition, facts: RequestFacts): string {
  if (condition.kind === "method")
    return `${facts.isPreflight ? "the preflight asks for" : "the request's is"} ${facts.method}`;
  if (condition.kind === "listener") return `the request's is ${facts.request.downstream.listener}`;
  return facts.valuesOf(condition).length > 0 ? "the request has another value" : "the request has none";
}

/** Empty if all conditions hold. */
export const failuresOf = (conditions: readonly Condition[], facts: RequestFacts): string[] =>
  conditions
    .filter((condition) => !holds(condition, facts))
    .map((condition) => `needs ${describeCondition(condition)}, but ${whatItHas(condition, facts)}`);
