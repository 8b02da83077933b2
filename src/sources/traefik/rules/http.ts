import { suggest } from "../../../config/suggest.js";
import type { RuleTest } from "../../../gateway/routing/rules/rule.js";
import { isToken } from "../../../http/field-names.js";
import { hostNameIn, rangeIn } from "./arguments.js";
import { ExpressionBudget, expandTemplate, hasTemplate, hostSuffixOf } from "./expressions.js";
import {
  callsIn,
  type MatcherArgument,
  type MatcherCall,
  parseRuleSyntax,
  RuleError,
  type RuleSyntaxTree,
} from "./syntax.js";

export type RuleVersion = "v2" | "v3";

export interface ParsedRule {
  readonly test: RuleTest;
  /** What Traefik accepts too, although it cannot be what was meant. */
  readonly warnings: readonly string[];
}

interface Translation {
  readonly budget: ExpressionBudget;
  readonly warnings: string[];
}

type ValueMatcher = (argument: MatcherArgument, translation: Translation) => RuleTest;
type Matcher = (call: MatcherCall, translation: Translation) => RuleTest;

const NEVER: RuleTest = { kind: "any", of: [] };
const ALWAYS: RuleTest = { kind: "all", of: [] };

/** The transports consume these, so no rule could see one. */
const UNSEEN_HEADERS = /^(?:content-length|transfer-encoding|te|expect|keep-alive|proxy-connection)$/;

const joined = (kind: "all" | "any", of: readonly RuleTest[]): RuleTest =>
  of.length === 1 && of[0] ? of[0] : { kind, of };

/** Traefik takes any text for a host, and serves the rest of the rule. */
const exactHost: ValueMatcher = ({ text, offset }, { warnings }) => {
  const name = hostNameIn(text);
  if (name) return { kind: "host", name };
  const cause = "this host never matches; write one name, with no scheme, port or path";
  warnings.push(new RuleError(cause, offset).message);
  return NEVER;
};

const host: ValueMatcher = (argument, translation) => {
  if (argument.text === "*") return ALWAYS;
  const domain = argument.text.startsWith("*.") && hostNameIn(argument.text.slice(2));
  return domain
    ? { kind: "host_suffix", suffix: `.${domain}`, oneLabel: true }
    : exactHost(argument, translation);
};

const hostRegex: ValueMatcher = ({ text, offset }, { budget }) => {
  if (/\P{ASCII}/u.test(text))
    throw new RuleError("an expression for hosts must be ASCII; write the name in Punycode (xn--)", offset);
  const regex = budget.check(text, offset);
  const name = /^(?:\(\?i\))?\^((?:[a-z\d-]|\\\.)+)\$$/.exec(regex)?.[1]?.replaceAll("\\", "");
  if (name && hostNameIn(name) === name) return { kind: "host", name };
  const suffix = hostSuffixOf(regex);
  return { kind: "host_regex", regex, ...(suffix && { suffix }) };
};

const hostTemplate: ValueMatcher = (argument, translation) => {
  const { text, offset } = argument;
  if (!/[{}]/.test(text)) return exactHost(argument, translation);
  return hostRegex({ text: `(?i)^${expandTemplate(text, "[^.]+", offset)}$`, offset }, translation);
};

const pathRegex: ValueMatcher = ({ text, offset }, { budget }) => ({
  kind: "path_regex",
  regex: budget.check(text, offset),
});

const path =
  (kind: "path" | "path_prefix"): ValueMatcher =>
  ({ text, offset }) => {
    if (!text.startsWith("/")) throw new RuleError('a path must start with "/"', offset);
    return { kind, text };
  };

/** The text before the first brace is tested as a prefix too, which spares most requests the expression. */
const pathTemplate =
  (kind: "path" | "path_prefix"): ValueMatcher =>
  (argument, translation) => {
    const { text, offset } = argument;
    const brace = text.search(/[{}]/);
    if (brace < 0) return path(kind)(argument, translation);
    const prefix = path("path_prefix")({ text: text.slice(0, brace), offset }, translation);
    const regex = `^${expandTemplate(text, "[^/]+", offset)}${kind === "path" ? "$" : ""}`;
    return { kind: "all", of: [prefix, pathRegex({ text: regex, offset }, translation)] };
  };

function methodIn({ text, offset }: MatcherArgument): string {
  if (isToken(text)) return text.toUpperCase();
  throw new RuleError("Method needs the name of one method, such as GET", offset);
}

const methods: Matcher = ({ args }) => ({ kind: "exact_method", anyOf: args.map(methodIn) });
const clients: Matcher = ({ args }) => ({ kind: "client", ranges: args.map(rangeIn) });

function headerIn({ text, offset }: MatcherArgument): string {
  const name = text.toLowerCase();
  if (!isToken(name)) throw new RuleError("this is not the name of a header", offset);
  if (UNSEEN_HEADERS.test(name))
    throw new RuleError(`${name} belongs to the connection, and a rule cannot test it`, offset);
  return name;
}

/** Takes a name and a value, any number of times. All must hold. */
const headers =
  (as: "value" | "regex"): Matcher =>
  ({ args }, { budget }) => {
    const tests = args.flatMap((name, place): RuleTest[] => {
      if (place % 2 === 1) return [];
      const value = args[place + 1];
      if (!value) throw new RuleError("this header needs a value after it", name.offset);
      const text = as === "regex" ? budget.check(value.text, value.offset) : value.text;
      return [{ kind: "header", key: headerIn(name), [as]: text }];
    });
    return joined("all", tests);
  };

/** A name alone asks for an empty value. */
const query =
  (as: "value" | "regex"): Matcher =>
  ({ args: [{ text: key }, value] }, { budget }) =>
    as === "regex" && value
      ? { kind: "query", key, regex: budget.check(value.text, value.offset) }
      : { kind: "query", key, value: value?.text ?? "" };

/** Unlike those of the other matchers of version 2, all its arguments must hold. `name=` takes any value. */
const queryPairs: Matcher = ({ args }, { budget }) => {
  // Traefik splits all values at "=", and pairs the pieces.
  const pieces = args.flatMap(({ text, offset }) => text.split("=").map((piece) => ({ piece, offset })));
  const tests = pieces.flatMap(({ piece: key, offset }, place): RuleTest | never[] => {
    if (place % 2 === 1) return [];
    const value = pieces[place + 1]?.piece;
    if (!key || value === undefined)
      throw new RuleError("in version 2, each value of Query is name=value", offset);
    if (!/[{}]/.test(value)) return { kind: "query", key, ...(value && { value }) };
    return { kind: "query", key, regex: budget.check(`^${expandTemplate(value, ".*", offset)}$`, offset) };
  });
  return joined("all", tests);
};

const anyOf =
  (matcher: ValueMatcher): Matcher =>
  ({ args }, translation) =>
    joined(
      "any",
      args.map((argument) => matcher(argument, translation)),
    );

const atMost =
  (count: 1 | 2, matcher: Matcher): Matcher =>
  (call, translation) => {
    const extra = call.args[count];
    if (!extra) return matcher(call, translation);
    const values = count === 1 ? "one value" : "a name and one value";
    throw new RuleError(`in version 3, ${call.name} takes ${values}; join several with "||"`, extra.offset);
  };

const one = (matcher: ValueMatcher): Matcher => atMost(1, anyOf(matcher));

const MATCHERS: Readonly<Record<string, Partial<Record<RuleVersion, Matcher>>>> = {
  Host: { v3: one(host), v2: anyOf(exactHost) },
  HostHeader: { v2: anyOf(exactHost) },
  HostRegexp: { v3: one(hostRegex), v2: anyOf(hostTemplate) },
  Path: { v3: one(path("path")), v2: anyOf(pathTemplate("path")) },
  PathPrefix: { v3: one(path("path_prefix")), v2: anyOf(pathTemplate("path_prefix")) },
  PathRegexp: { v3: one(pathRegex) },
  Method: { v3: atMost(1, methods), v2: methods },
  ClientIP: { v3: atMost(1, clients), v2: clients },
  Header: { v3: atMost(2, headers("value")) },
  HeaderRegexp: { v3: atMost(2, headers("regex")) },
  Headers: { v2: headers("value") },
  HeadersRegexp: { v2: headers("regex") },
  Query: { v3: atMost(2, query("value")), v2: queryPairs },
  QueryRegexp: { v3: atMost(2, query("regex")) },
};

const NAMES = new Map(Object.keys(MATCHERS).map((name) => [name.toLowerCase(), name]));

function nameOf({ name, offset }: MatcherCall): string {
  const known = NAMES.get(name.toLowerCase());
  if (known) return known;
  const near = NAMES.get(suggest(name.toLowerCase(), [...NAMES.keys()]) ?? "");
  const advice = /^hostsni/i.test(name) ? "; it is for TCP routers" : near ? `; did you mean ${near}?` : "";
  throw new RuleError(`${name.slice(0, 40)} is no matcher of HTTP rules${advice}`, offset);
}

/** The version that a matcher shows by its form. Undefined if it could be either. */
function versionShownBy(call: MatcherCall): RuleVersion | undefined {
  const name = nameOf(call);
  const texts = call.args.map(({ text }) => text);
  const { v2, v3 } = MATCHERS[name] ?? {};
  if (!v2 || !v3) return v2 ? "v2" : "v3";
  if (name === "Query") return texts.every((text) => text.includes("=")) ? "v2" : "v3";
  if (texts.length > 1 || texts.some(hasTemplate)) return "v2";
  return name.startsWith("Host") && texts.some((text) => /[*^$\\]/.test(text)) ? "v3" : undefined;
}

/**
 * Translates the rule of an HTTP router, or throws a `RuleError`. Without `version`, each matcher is read in the
 * version that it shows. One that shows none is of version 3, unless another shows version 2.
 */
export function parseHttpRule(text: string, version?: RuleVersion): ParsedRule {
  const tree = parseRuleSyntax(text);
  const usual = callsIn(tree).some((call) => versionShownBy(call) === "v2") ? "v2" : "v3";
  const translation: Translation = { budget: new ExpressionBudget(), warnings: [] };
  const translate = (node: RuleSyntaxTree): RuleTest => {
    if (node.kind === "not") return { kind: "not", of: translate(node.of) };
    if (node.kind !== "call") return { kind: node.kind, of: node.of.map(translate) };
    const name = nameOf(node);
    const matcher = MATCHERS[name]?.[version ?? versionShownBy(node) ?? usual];
    if (matcher) return matcher(node, translation);
    throw new RuleError(`${name} is no matcher of the syntax ${version}; remove rulesyntax`, node.offset);
  };
  return { test: translate(tree), warnings: translation.warnings };
}
