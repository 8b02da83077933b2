import type { RuleTest } from "./rule.js";

export type HostTest = Extract<RuleTest, { readonly kind: "host" | "host_suffix" | "host_regex" }>;

/** The tests of the host that can make a rule hold. One that is negated only keeps a host out, and is not among them. */
export function hostTestsOf(test: RuleTest, isNegated = false): HostTest[] {
  if (test.kind === "not") return hostTestsOf(test.of, !isNegated);
  if (test.kind === "all" || test.kind === "any") return test.of.flatMap((it) => hostTestsOf(it, isNegated));
  const isOfHost = test.kind === "host" || test.kind === "host_suffix" || test.kind === "host_regex";
  return isOfHost && !isNegated ? [test] : [];
}

/** As `routing.host` would have it: exact, or with `*.`. Undefined for an expression whose suffix is not known. */
export function hostOfTest(test: HostTest): string | undefined {
  if (test.kind === "host") return test.name;
  return test.suffix?.startsWith(".") ? `*${test.suffix}` : undefined;
}

/** The hosts that a rule names, each once. */
export const hostsOfRule = (test: RuleTest): string[] => [
  ...new Set(hostTestsOf(test).flatMap((it) => hostOfTest(it) ?? [])),
];
