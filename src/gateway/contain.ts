import { discard } from "../http/body.js";
import type { Log } from "../util/log.js";
import { failure } from "./answers.js";
import type { Answer, Handler, Reply, Visit } from "./exchange.js";

/** Logs a fault of our own, and gives the answer for the request that met it. */
export function internalError(log: Log, requestId: string, error: unknown): Answer {
  log.error(`internal error in request ${requestId}: ${error instanceof Error ? error.stack : error}`);
  return failure(requestId, "internal_error", "the request could not be handled");
}

/**
 * Stands at the border of a stage, so that a throw costs one request a 500 and never ends the worker. The stages
 * outside the one that threw see that 500 as an ordinary answer. A stage may therefore call `next` and `reply`
 * from any callback or promise: neither throws, and a second answer is dropped.
 */
export function contained<T extends Visit>(handler: Handler<T>, log: Log): Handler<T> {
  return (exchange, reply) => {
    const outer = exchange.fallback ?? reply;
    let answered = false;
    const answerOnce: Reply = (answer) => {
      if (answered) return discard(answer.body);
      answered = true;
      try {
        reply(answer);
      } catch (error) {
        // `reply` is the code of the stage outside this one, so the 500 is given in that stage's place.
        discard(answer.body);
        outer(internalError(log, exchange.id, error));
      }
    };
    exchange.fallback = answerOnce;
    try {
      handler(exchange, answerOnce);
    } catch (error) {
      answerOnce(internalError(log, exchange.id, error));
    }
  };
}

/** For the part of a stage that runs as a promise. Nobody awaits it, so a rejection would end the worker. */
export function containAsync(work: Promise<unknown>, { id }: Visit, reply: Reply, log: Log): void {
  work.catch((error: unknown) => reply(internalError(log, id, error)));
}

export function handlerOf(respond: (visit: Visit) => Promise<Answer>, log: Log): Handler<Visit> {
  return (visit, reply) => containAsync(respond(visit).then(reply), visit, reply, log);
}
