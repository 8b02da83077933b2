import type { PlannedStage } from "../../gateway/plan.js";
import type { StageQuestion } from "../../gateway/stage.js";
import type { Explanation, StageVerdict } from "./types.js";

/** Asks the stages in their order, up to the first that would not pass the request on. */
export async function verdictsOf(
  stages: readonly PlannedStage[],
  question: StageQuestion,
): Promise<StageVerdict[]> {
  const verdicts: StageVerdict[] = [];
  let { rewrittenTarget } = question;
  for (const { stage, options, step } of stages) {
    const foresight = await stage.foresee?.(options, { ...question, rewrittenTarget });
    if (stage.retarget)
      rewrittenTarget = await stage.retarget(options, rewrittenTarget ?? question.request.target);
    if (!foresight) continue;
    const reason = step ? `${step.title}: ${foresight.reason}` : foresight.reason;
    verdicts.push({ stage: stage.name, ...foresight, reason });
    if (foresight.verdict !== "may_refuse") break;
  }
  return verdicts;
}

/** What the backend is asked for once the stages have changed the path. `base` is the backend's own path. */
export async function afterRewrites(
  stages: readonly PlannedStage[],
  upstreamTarget: string,
  base: string,
): Promise<string> {
  let target = upstreamTarget.slice(base.length);
  for (const { stage, options } of stages) target = (await stage.retarget?.(options, target)) ?? target;
  return base + target;
}

/** What the verdicts change in the outcome of a request that has a route. */
export function outcomeOf(verdicts: readonly StageVerdict[]): Partial<Explanation> {
  const last = verdicts.at(-1);
  if (!last || last.verdict === "may_refuse") return {};
  const { stage, status, reason } = last;
  return last.verdict === "refuses"
    ? { outcome: "refused", status, reason, refused_by: stage }
    : { outcome: "answered", status, reason, answered_by: stage };
}
