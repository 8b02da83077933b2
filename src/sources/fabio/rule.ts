import type { RouteRule, RuleTest } from "../../gateway/routing/rules/rule.js";
import { globToRegex, isGlob, literalEnd } from "./glob.js";
import type { FabioForwarding } from "./options.js";
import { changesNothing } from "./redirect.js";
import { type FabioSource, spell } from "./source-syntax.js";

function hostTests(host: string): RuleTest[] {
  if (/^\**$/.test(host)) return [];
  if (!isGlob(host)) return [{ kind: "host", name: host }];
  const end = literalEnd(host);
  if (host === `*${end}` && end.startsWith(".")) return [{ kind: "host_suffix", suffix: end }];
  const dot = end.indexOf(".");
  return [
    { kind: "host_regex", regex: globToRegex(host) as string, ...(dot >= 0 && { suffix: end.slice(dot) }) },
  ];
}

/** An exact host, then the pattern with the longer end, then no host. The port and then the path decide within one. */
function orderOf({ host, port, path }: FabioSource, redirects: boolean): number[] {
  const ofHost = isGlob(host) ? [1, literalEnd(host).length, host.length] : [host === "" ? 0 : 2, 0, 0];
  // A redirect comes before the route with its source, which gets what it skips.
  return [...ofHost, Number(port !== undefined), path.length, Number(redirects)];
}

export function ruleOf(source: FabioSource, forwarding: FabioForwarding): RouteRule {
  const { host, port, path } = source;
  const skipped = forwarding.redirect && changesNothing(forwarding.redirect, forwarding);
  const tests = hostTests(host);
  if (port !== undefined) tests.push({ kind: "port", port });
  tests.push({ kind: "path_prefix", text: path });
  if (skipped) tests.push({ kind: "not", of: skipped });
  return {
    test: { kind: "all", of: tests },
    order: orderOf(source, forwarding.redirect !== undefined),
    text: spell(source),
    decodesPath: true,
  };
}
