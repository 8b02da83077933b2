import type { CheckResult, StoredCheck } from "../storage/shapes.js";

const EXPIRED = "TTL expired";

export function expired({ output }: CheckResult): CheckResult {
  if (output.startsWith(EXPIRED)) return { status: "critical", output };
  return {
    status: "critical",
    output: output ? `${EXPIRED} (last output before timeout follows): ${output}` : EXPIRED,
  };
}

export function heardNow({ until, ...outcome }: NonNullable<StoredCheck["heard"]>): CheckResult {
  return until > Date.now() ? outcome : expired(outcome);
}
