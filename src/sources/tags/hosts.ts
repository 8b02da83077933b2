/** Holds routes to `discovery.hosts`. */

import type { RuleTest } from "../../gateway/routing/rules/rule.js";
import { hostOfTest, hostsOfRule, hostTestsOf } from "../../gateway/routing/rules/rule-hosts.js";
import { coversHost, isHostAmong } from "../../util/host-patterns.js";

export interface HostVerdict {
  /** The hosts that the route may match and that the list covers. */
  readonly listed: readonly string[];
  /** A host that it may not claim. */
  readonly outside?: string | undefined;
}

export function judgeHosts(named: readonly string[], hosts: readonly string[] | undefined): HostVerdict {
  const listed = named.filter((host) => isHostAmong(hosts, host));
  return { listed, outside: hosts && named.find((host) => !listed.includes(host)) };
}

export const notListed = (host: string): string =>
  `the host ${JSON.stringify(host)} is not in "discovery.hosts"; choose one that is, or add it there`;

/** As `judgeHosts`. A pattern that is wider than the list is accepted for the listed hosts that it can match. */
export function judgeRule(test: RuleTest, hosts: readonly string[] | undefined): HostVerdict {
  if (!hosts) return { listed: [] };
  const listed = new Set<string>();
  let outside: string | undefined;
  for (const each of hostTestsOf(test)) {
    const named = hostOfTest(each);
    const within = hosts.filter((host) => named === undefined || coversHost(named, host));
    const matched = named !== undefined && isHostAmong(hosts, named) ? [named] : within;
    if (matched.length === 0) outside ??= each.kind === "host_regex" ? each.regex : named;
    for (const host of matched) listed.add(host);
  }
  return { listed: [...listed], outside };
}

const testFor = (host: string): RuleTest =>
  host.startsWith("*.") ? { kind: "host_suffix", suffix: host.slice(1) } : { kind: "host", name: host };

/** The same test, in which each host that it asks for must be a listed one too. */
export function narrowed(test: RuleTest, hosts: readonly string[], isWanted = true): RuleTest {
  if (test.kind === "not") return { ...test, of: narrowed(test.of, hosts, !isWanted) };
  if (test.kind === "all" || test.kind === "any") {
    return { ...test, of: test.of.map((each) => narrowed(each, hosts, isWanted)) };
  }
  if (!isWanted || !test.kind.startsWith("host")) return test;
  const [named] = hostsOfRule(test);
  if (named !== undefined && isHostAmong(hosts, named)) return test;
  const { listed } = judgeRule(test, hosts);
  const amongListed: RuleTest = { kind: "any", of: listed.map(testFor) };
  if (listed.length === 0) return amongListed;
  // Negated twice, the list only keeps hosts out. Otherwise a pattern would compete as an exact host.
  return { kind: "all", of: [test, { kind: "not", of: { kind: "not", of: amongListed } }] };
}
