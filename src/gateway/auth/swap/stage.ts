import { type Body, BodyStream, discard, isStream } from "../../../http/body.js";
import type { IncomingRequest } from "../../../http/message.js";
import { failure } from "../../answers.js";
import type { Handler, Stage } from "../../exchange.js";
import { narrowAcceptEncoding } from "../../rewrite/codings.js";
import type { ApplicationEntry, Authentication } from "../../snapshot.js";
import { isProviderApplication, reachesProvider } from "../provider-application.js";
import { InvalidJwt, type Tokens } from "../tokens.js";
import { swapAnswer } from "./answer.js";
import { Exchanger, SwapError } from "./exchanger.js";
import { holdsJwt } from "./jwt-shape.js";
import { isMarker, takeMarks } from "./marks.js";

const ASKS_FOR_PART = new Set(["range", "request-range", "if-range"]);
const ASKS_FOR_304 = new Set(["if-none-match", "if-modified-since"]);

/** Swaps the JWTs in the answers of the provider's own application for tokens. */
export function swapStage(
  entry: ApplicationEntry,
  settings: Authentication | undefined,
  tokens: Tokens,
): Stage {
  return (next) => {
    if (!settings) return next;
    if (!isProviderApplication(entry, settings))
      return reachesProvider(entry, settings) ? withholdMarked(next) : next;
    return (exchange, reply) => {
      askForWholeAnswer(exchange.request);
      next(exchange, (answer) => {
        if (answer.own) return reply(answer);
        answer.body = withCleanTrailers(answer.body);
        const marks = takeMarks(answer.headers);
        if (!marks) return reply(answer);
        const { body } = answer;
        swapAnswer(exchange, answer, marks, new Exchanger(tokens))
          .then(() => reply(answer))
          .catch((error: unknown) => {
            discard(body);
            const reason = `the provider's answer was withheld: ${explain(error)}`;
            reply(failure(exchange.id, "upstream_bad_response", reason));
          });
      });
    };
  };
}

/** Another route to the provider's server may not issue tokens, and must not show their JWTs either. */
function withholdMarked(next: Handler): Handler {
  return (exchange, reply) =>
    next(exchange, (answer) => {
      if (answer.own || !takeMarks(answer.headers)) return reply(answer);
      discard(answer.body);
      const reason = "the answer holds a JWT, but this is not the provider's own application";
      reply(failure(exchange.id, "upstream_bad_response", reason));
    });
}

function explain(error: unknown): string {
  if (error instanceof SwapError) return error.message;
  return error instanceof InvalidJwt ? "its JWT is not valid" : "no token could be issued for its JWT";
}

/** A part of an answer, a 304 or an interim answer may carry a JWT without the header that marks it. */
function askForWholeAnswer(request: IncomingRequest): void {
  const reads = request.method === "GET" || request.method === "HEAD";
  request.headers.deleteWhere(({ key }) => ASKS_FOR_PART.has(key) || (reads && ASKS_FOR_304.has(key)));
  narrowAcceptEncoding(request.headers);
  request.inform = () => {};
}

/** Trailers come too late for a 502, so those with a JWT are dropped. */
function withCleanTrailers(body: Body): Body {
  if (!isStream(body)) return body;
  const clean = new BodyStream(body, body.length);
  body.pipeTo({
    write: (chunk) => clean.write(chunk),
    abort: (error) => clean.abort(error),
    end(trailers) {
      trailers?.deleteWhere(({ key, value }) => isMarker(key) || holdsJwt(value));
      clean.end(trailers);
    },
  });
  return clean;
}
