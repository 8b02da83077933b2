import type { Answer, Stage } from "../../gateway/exchange.js";
import { preflightOf } from "../../gateway/headers/cors.js";
import { varyBy } from "../../gateway/headers/vary.js";
import { NO_BODY } from "../../http/body.js";
import { type Field, Fields } from "../../http/fields.js";
import { compileRegex } from "../../util/regex.js";
import type { CorsHeaderOptions } from "./index.js";

const ANY_ORIGIN = Fields.line("Access-Control-Allow-Origin", "*");

/** Longer than any that a browser sends, so no expression is tried on it. */
const MAX_ORIGIN_LENGTH = 320;

const listLine = (name: string, members: readonly string[]): Field[] =>
  members.length > 0 ? [Fields.line(`Access-Control-${name}`, members.join(","))] : [];

export function corsHeadersStage(options: CorsHeaderOptions): Stage {
  const { origins } = options;
  const regexes = options.originRegexes.map(compileRegex);
  const credentials = listLine("Allow-Credentials", options.credentials ? ["true"] : []);
  const forAnswers = [...credentials, ...listLine("Expose-Headers", options.expose)];
  const forPreflights = [
    ...credentials,
    ...listLine("Allow-Headers", options.headers),
    ...listLine("Allow-Methods", options.methods),
    ...listLine("Max-Age", [String(options.maxAgeSeconds)]),
  ];
  // Without `Vary`, a cache would give one origin's answer to the pages of another.
  const varies = options.varies || (origins[0] !== "*" && origins.length + regexes.length > 0);

  function allowed(origin = ""): Field | undefined {
    const listed = origins.find((each) => each === "*" || each === origin);
    if (listed) return ANY_ORIGIN.withValue(listed);
    const fits = origin !== "" && origin.length <= MAX_ORIGIN_LENGTH && regexes.some((test) => test(origin));
    return fits ? ANY_ORIGIN.withValue(origin) : undefined;
  }

  function withHeaders(answer: Answer, lines: readonly Field[], origin: string | undefined): Answer {
    const grant = allowed(origin);
    for (const line of grant ? [...lines, grant] : lines) answer.headers.put(line);
    if (varies) varyBy(answer.headers, "Origin");
    answer.hasFinalCors = true;
    return answer;
  }

  return (next) => (exchange, reply) => {
    const origin = exchange.request.headers.get("origin");
    if (!origin || !preflightOf(exchange.request)?.method)
      return next(exchange, (answer) => reply(withHeaders(answer, forAnswers, origin)));
    reply(
      withHeaders({ status: 200, headers: new Fields(), body: NO_BODY, own: true }, forPreflights, origin),
    );
  };
}
