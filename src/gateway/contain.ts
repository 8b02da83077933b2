import { discard } from "../http/body.js";
import type { Log } from "../util/log.js";
import { failure } from "./answers.js";
import type { Answer, BaseExchange, Handler, Reply } from "./exchange.js";

/** Logs a fault of our own, and gives the answer for the request that met it. */
export function internalError(log: Log, requestId: string, error: unknown): Answer {
  log.error(`internal error in request ${requestId}: ${error instanceof Error ? error.stack : error}`);
  return failure(requestId, "internal_error", "the request could not be handled");
}

/**
 * Stands at the border of a stage, so that a throw or a rejection costs one request a 500 and never ends the worker.
 * The stages outside the one that failed see that 500 as an ordinary answer. A stage may therefore call `next` and
 * `reply` from any callback or promise: neither throws, and a second answer is dropped.
 */
export function contained<T extends BaseExchange>(handler: Handler<T>, log: Log): Handler<T> {
  return (exchange, reply) => {
    const outer = exchange.fallback ?? reply;
    let answered = false;
    const answerOnce: Reply = (answer) => {
      if (answered) return discard(answer.body);
      answered = true;
      // `reply` is the code of the stage outside this one, so a 500 is given in that stage's place.
      try {
        const result: unknown = reply(answer);
        if (result instanceof Promise) result.catch((error) => replace(answer, error, exchange, outer, log));
      } catch (error) {
        replace(answer, error, exchange, outer, log);
      }
    };
    exchange.fallback = answerOnce;
    try {
      const result: unknown = handler(exchange, answerOnce);
      if (result instanceof Promise) containAsync(result, exchange, answerOnce, log);
    } catch (error) {
      answerOnce(internalError(log, exchange.id, error));
    }
  };
}

function replace(answer: Answer, error: unknown, { id }: BaseExchange, reply: Reply, log: Log): void {
  discard(answer.body);
  reply(internalError(log, id, error));
}

/** For the part of a stage that runs as a promise. Nobody awaits it, so a rejection would end the worker. */
function containAsync(work: Promise<unknown>, { id }: BaseExchange, reply: Reply, log: Log): void {
  work.catch((error: unknown) => reply(internalError(log, id, error)));
}
