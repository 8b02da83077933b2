import { handlerOf } from "../../../gateway/contain.js";
import type { Answer, BaseExchange } from "../../../gateway/exchange.js";
import type { SsoContext } from "./context.js";
import { emptyAnswer } from "./responses.js";

/** Runs `attempt` if the login limit lets it. Otherwise `explain` makes the answer from the limiter's refusal. */
export async function withinLimit(
  { limit, log }: SsoContext,
  exchange: BaseExchange,
  attempt: () => Promise<Answer>,
  explain: (refusal: Answer) => Promise<Answer>,
): Promise<Answer> {
  let attempted = false;
  const handler = handlerOf(() => {
    attempted = true;
    return attempt();
  }, log);
  const answer = await new Promise<Answer>((resolve) => {
    limit(handler)(exchange, resolve);
    // The limiter forgets a client that has left, but the memory of its form must still be released.
    exchange.cancellation.onCancel(() => attempted || resolve(emptyAnswer(400)));
  });
  return attempted ? answer : explain(answer);
}
