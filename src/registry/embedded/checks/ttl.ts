import type { Outcome, StoredCheck } from "../storage/shapes.js";

const EXPIRED = "TTL expired";

export function expired({ output }: Outcome): Outcome {
  if (output.startsWith(EXPIRED)) return { status: "critical", output };
  return {
    status: "critical",
    output: output ? `${EXPIRED} (last output before timeout follows): ${output}` : EXPIRED,
  };
}

export function heardNow({ until, ...outcome }: NonNullable<StoredCheck["heard"]>): Outcome {
  return until > Date.now() ? outcome : expired(outcome);
}
