import type { RuleTest } from "../../gateway/routing/rule.js";

/** The single tests that a rule wants to hold, as opposed to those that it negates. */
export function wantedBy(test: RuleTest, isWanted = true): RuleTest[] {
  if (test.kind === "not") return wantedBy(test.of, !isWanted);
  if (test.kind === "all" || test.kind === "any") return test.of.flatMap((each) => wantedBy(each, isWanted));
  return isWanted ? [test] : [];
}

/** The hosts that a rule asks for, exact or with `*.`. An expression counts only if its matches end alike. */
export function hostsNamedBy(test: RuleTest): string[] {
  return wantedBy(test).flatMap((each) => {
    if (each.kind === "host") return each.name;
    const isPattern = each.kind === "host_suffix" || each.kind === "host_regex";
    return isPattern && each.suffix?.startsWith(".") ? `*${each.suffix}` : [];
  });
}
