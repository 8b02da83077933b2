import { refusal } from "../../gateway/answers.js";
import type { Stage } from "../../gateway/exchange.js";
import { NO_BODY } from "../../http/body.js";
import { Fields } from "../../http/fields.js";
import { type RedirectUrlOptions, statusFor } from "./index.js";
import { compileLocator } from "./location.js";

/** A shared cache that does not tell the schemes apart would send its HTTPS clients round in a circle. */
const PRIVATE = Fields.line("Cache-Control", "private");

export function redirectUrlStage(options: RedirectUrlOptions): Stage {
  const locate = compileLocator(options);
  const fixed = options.kind === "scheme" ? [PRIVATE] : [];
  return (next) => (exchange, reply) => {
    const { request, client, id, rewrittenTarget = request.target } = exchange;
    const location = locate(client, rewrittenTarget);
    if (location === undefined) return next(exchange, reply);
    if (typeof location !== "string") return reply(refusal(id, 400, "bad request", location.fault));
    const headers = new Fields([Fields.line("Location", location), ...fixed]);
    reply({ status: statusFor(options, request.method), headers, body: NO_BODY, own: true });
  };
}
