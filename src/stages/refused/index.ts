import { refusal, refusedAs } from "../../gateway/answers.js";
import type { Stage } from "../../gateway/exchange.js";
import { defineStage } from "../../gateway/stage.js";

/** Clients are told nothing of the tags. */
const refuseAll: Stage = () => (exchange, reply) =>
  reply(
    refusedAs(
      "route_refused",
      refusal(exchange.id, 503, "service unavailable", "this route is not available"),
    ),
  );

const describe = ({ tag, message }: { tag: string; message: string }): string =>
  `refuses every request, because of the tag ${tag}: ${message}`;

/** Answers for a route whose tags are at fault, so that its requests do not fall to another route. */
export const refused = defineStage({
  name: "refused",
  plan: ({ origin }) => origin?.refusal,
  describe,
  answer: () => "refused: answers 503",
  foresee: (fault) => ({ verdict: "refuses", status: 503, reason: describe(fault) }),
  create: () => refuseAll,
});
