import { hostNameIn, rangeIn } from "./arguments.js";
import {
  type MatcherArgument,
  type MatcherCall,
  parseRuleSyntax,
  RuleError,
  type RuleSyntaxTree,
} from "./syntax.js";

/** What a TCP route can select by. An absent member takes every connection. */
export interface TcpRule {
  readonly names?: readonly string[];
  readonly clients?: readonly string[];
}

const FORMS = 'a TCP rule can be HostSNI, several joined by "||", and "&& ClientIP"';

function nameIn({ text, offset }: MatcherArgument): string {
  const wildcard = text.startsWith("*.") ? "*." : "";
  const name = hostNameIn(text.slice(wildcard.length));
  if (name) return wildcard + name;
  throw new RuleError("HostSNI needs a host name, with no scheme or port, or *", offset);
}

/** The one expression for all names, and those for all names under a domain. */
function nameInExpression({ text, offset }: MatcherArgument): string {
  if (/^\^?\.[*+]\$?$|^\{\w+:\.[*+]\}$/.test(text)) return "*";
  const domain = /^\^\.[*+]((?:\\\.[\w-]+)+)\$$/.exec(text) ?? /^\{\w+:\.[*+]\}((?:\.[\w-]+)+)$/.exec(text);
  if (domain?.[1]) return nameIn({ text: `*${domain[1].replaceAll("\\", "")}`, offset });
  throw new RuleError(
    "HostSNIRegexp is supported only as ^.+\\.example\\.com$; list the names with HostSNI",
    offset,
  );
}

function ruleOfCall({ name, args, offset }: MatcherCall): TcpRule {
  const matcher = name.toLowerCase();
  if (matcher === "clientip") return { clients: args.map(rangeIn) };
  if (matcher !== "hostsni" && matcher !== "hostsniregexp")
    throw new RuleError(`${name.slice(0, 40)} is not supported here: ${FORMS}`, offset);
  const names = args.map((argument) => {
    if (matcher === "hostsniregexp") return nameInExpression(argument);
    return argument.text === "*" ? "*" : nameIn(argument);
  });
  return names.includes("*") ? {} : { names };
}

const offsetOf = (tree: RuleSyntaxTree | undefined): number => {
  if (!tree || tree.kind === "call") return tree?.offset ?? 0;
  return offsetOf(tree.kind === "not" ? tree.of : tree.of[0]);
};

function ruleOf(tree: RuleSyntaxTree): TcpRule {
  if (tree.kind === "call") return ruleOfCall(tree);
  const unsupported = (): RuleError =>
    new RuleError(`this combination is not supported: ${FORMS}`, offsetOf(tree));
  if (tree.kind === "not") throw unsupported();
  const parts = tree.of.map(ruleOf);
  const names = parts.flatMap((part) => (part.names ? [part.names] : []));
  const clients = parts.flatMap((part) => (part.clients ? [part.clients] : []));
  if (tree.kind === "all") {
    if (names.length > 1 || clients.length > 1) throw unsupported();
    return Object.assign({}, ...parts);
  }
  if (parts.some((part) => !part.names && !part.clients)) return {};
  if (names.length > 0 && clients.length > 0) throw unsupported();
  return names.length > 0 ? { names: names.flat() } : { clients: clients.flat() };
}

/** Translates the rule of a TCP router, of either version, or throws a `RuleError`. */
export const parseTcpRule = (text: string): TcpRule => ruleOf(parseRuleSyntax(text));
