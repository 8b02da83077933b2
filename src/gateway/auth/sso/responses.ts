import { NO_BODY } from "../../../http/body.js";
import { Fields } from "../../../http/fields.js";
import { type Log, messageOf } from "../../../util/log.js";
import { failure, refusal } from "../../answers.js";
import type { Answer, Handler, Visit } from "../../exchange.js";

export function pageAnswer(status: number, html: string, policy: string): Answer {
  const headers = Fields.from({
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "no-store",
    "Content-Security-Policy": policy,
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    // Under "no-referrer" the form would be posted with `Origin: null`.
    "Referrer-Policy": "same-origin",
  });
  return { status, headers, body: Buffer.from(html), own: true };
}

export function emptyAnswer(status: number): Answer {
  return { status, headers: Fields.from({ "Cache-Control": "no-store" }), body: NO_BODY, own: true };
}

export function redirectAnswer(status: 302 | 303, location: string): Answer {
  const answer = emptyAnswer(status);
  answer.headers.append("Location", location);
  return answer;
}

type Responder = (visit: Visit) => Promise<Answer>;

/** A responder that throws costs its request a 500. */
export function handlerOf(respond: Responder, log: Log): Handler<Visit> {
  return (visit, reply) => {
    respond(visit)
      .catch((error: unknown) => {
        log.error(`internal error in request ${visit.id}: ${messageOf(error)}`);
        return failure(visit.id, "internal_error", "the request could not be handled");
      })
      .then(reply);
  };
}

/** A route that shows a form and takes it back. */
export function formRoute(page: { show: Responder; submit: Responder }, log: Log): Handler<Visit> {
  return handlerOf(async (visit) => {
    const { method } = visit.request;
    if (method === "GET" || method === "HEAD") return page.show(visit);
    if (method === "POST") return page.submit(visit);
    const answer =
      method === "OPTIONS"
        ? emptyAnswer(204)
        : refusal(visit.id, 405, "method not allowed", "this route takes GET and POST");
    answer.headers.append("Allow", "GET, HEAD, POST, OPTIONS");
    return answer;
  }, log);
}
