import type { Routing } from "../../config/schema/routing.js";
import { compileRegex } from "../../util/regex.js";
import type { ApplicationEntry } from "../snapshot.js";
import type { RequestFacts, RequestField } from "./request-facts.js";

/** With neither `value` nor `regex`, the field only has to be there. */
export interface FieldCondition extends RequestField {
  readonly value?: string;
  readonly regex?: string;
}

/**
 * What a route asks of a request beside its host and path. A route's conditions must all hold. Plain data: it crosses
 * a process boundary as JSON. A further kind, such as a negation, needs a case in the functions of this file and words
 * in `explain`. The tree then tests it as it tests a regular expression.
 */
export type Condition =
  | { readonly kind: "method"; readonly anyOf: readonly string[] }
  | { readonly kind: "listener"; readonly anyOf: readonly string[] }
  | FieldCondition;

export const NO_CONDITIONS: readonly Condition[] = [];

export const isExact = (condition: Condition): condition is FieldCondition & { readonly value: string } =>
  "key" in condition && condition.value !== undefined;

/** The headers that a condition reads, in lower case. */
export const headersOf = (condition: Condition): string[] =>
  condition.kind === "header" ? [condition.key] : [];

function fieldConditions(kind: RequestField["kind"], tests: Routing["headers"] = {}): FieldCondition[] {
  return Object.entries(tests)
    .map(([name, test]) => ({ kind, key: kind === "header" ? name.toLowerCase() : name, ...test }))
    .sort((a, b) => (a.key < b.key ? -1 : 1));
}

const known = new WeakMap<ApplicationEntry, readonly Condition[]>();

/** Those that the application's `routing` states, and those that its source adds. */
export function conditionsOf(entry: ApplicationEntry): readonly Condition[] {
  const { methods, listeners, headers, query } = entry.application.routing;
  if (!methods && !listeners && !headers && !query) return entry.conditions ?? NO_CONDITIONS;
  const conditions = known.get(entry) ?? [
    ...(methods ? [{ kind: "method" as const, anyOf: methods }] : []),
    ...(listeners ? [{ kind: "listener" as const, anyOf: listeners }] : []),
    ...fieldConditions("header", headers),
    ...fieldConditions("query", query),
    ...(entry.conditions ?? []),
  ];
  known.set(entry, conditions);
  return conditions;
}

const compiled = new WeakMap<object, (text: string) => boolean>();

/** Compiles the expression of a condition or of a rule's test once. */
export function matcherOf(owner: object, regex: string): (text: string) => boolean {
  const matcher = compiled.get(owner) ?? compileRegex(regex);
  compiled.set(owner, matcher);
  return matcher;
}

const hasMethod = (methods: readonly string[], method: string): boolean =>
  methods.includes(method) || (method === "HEAD" && methods.includes("GET"));

export function holds(condition: Condition, facts: RequestFacts): boolean {
  if (condition.kind === "method") return hasMethod(condition.anyOf, facts.method);
  if (condition.kind === "listener") return condition.anyOf.includes(facts.request.downstream.listener);
  if (facts.announces(condition)) return true;
  const values = facts.valuesOf(condition);
  if (condition.value !== undefined) return values.includes(condition.value);
  return condition.regex === undefined
    ? values.length > 0
    : values.some(matcherOf(condition, condition.regex));
}

/** Whether `narrow` lists only methods, or only listeners, that `wide` lists too. */
export function isWithin(narrow: Condition, wide: Condition): boolean {
  if (wide.kind === "method")
    return narrow.kind === "method" && narrow.anyOf.every((method) => hasMethod(wide.anyOf, method));
  return (
    wide.kind === "listener" &&
    narrow.kind === "listener" &&
    narrow.anyOf.every((name) => wide.anyOf.includes(name))
  );
}
