import type { Answer, BaseExchange } from "../../../gateway/exchange.js";
import type { Audit } from "../../../gateway/logs/events.js";
import type { Authentication } from "../../../gateway/snapshot.js";
import type { Log } from "../../../util/log.js";
import type { LoginContext } from "../login/route.js";
import type { Tokens } from "../tokens.js";
import type { KnownHostTest } from "./redirect.js";
import { emptyAnswer } from "./responses.js";

/** What the pages of single sign-on work with. */
export interface SsoContext extends LoginContext {
  readonly settings: Authentication;
  readonly tokens: Tokens;
  readonly log: Log;
  readonly audit: Audit;
  readonly uiDir: string | undefined;
  /** Gets a host name without a port. */
  readonly isRoutedHost: KnownHostTest;
}

/** Runs `attempt` if `rate_limiting` lets it. Otherwise `explain` makes the answer from the limiter's refusal. */
export async function withinLimit(
  { limit }: SsoContext,
  exchange: BaseExchange,
  attempt: () => Promise<Answer>,
  explain: (refusal: Answer) => Promise<Answer>,
): Promise<Answer> {
  let attempted = false;
  const handler = limit(async (_exchange, reply) => {
    attempted = true;
    reply(await attempt());
  });
  const answer = await new Promise<Answer>((resolve) => {
    handler(exchange, resolve);
    // The limiter forgets a client that has left, but the memory of its form must still be released.
    exchange.cancellation.onCancel(() => attempted || resolve(emptyAnswer(400)));
  });
  return attempted ? answer : explain(answer);
}
