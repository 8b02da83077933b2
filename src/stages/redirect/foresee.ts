import type { Foresight, StageQuestion } from "../../gateway/stage.js";
import { tokenPairs, withoutPairs } from "../auth/query.js";
import type { RedirectOptions } from "./index.js";
import { compileLocation, differsByClient, redirectedTarget } from "./stage.js";

/** Shows the target as it is configured where the question does not settle it. */
export function foreseeRedirect(
  { to, status }: RedirectOptions,
  { request, client, route, rewrittenTarget }: StageQuestion,
): Foresight {
  const whole = redirectedTarget(request.target, rewrittenTarget);
  const target = withoutPairs(whole, tokenPairs(whole));
  const location = differsByClient(to)
    ? undefined
    : compileLocation(to)({ request: { target }, client, route, id: "" });
  return { verdict: "answers", status, reason: `redirects to ${location ?? to}` };
}
