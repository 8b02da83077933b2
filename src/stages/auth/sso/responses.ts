import { refusal } from "../../../gateway/answers.js";
import type { Answer, BaseExchange, Handler } from "../../../gateway/exchange.js";
import { NO_BODY } from "../../../http/body.js";
import { Fields } from "../../../http/fields.js";
import { answerWithinBudget, type Reservation } from "../login/read-body.js";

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

interface FormPage {
  show(exchange: BaseExchange): Promise<Answer>;
  /** `reservation` is for the form, and lasts until the answer is made. */
  submit(exchange: BaseExchange, reservation: Reservation): Promise<Answer>;
}

/** A route that shows a form and takes it back. */
export function formRoute(page: FormPage): Handler<BaseExchange> {
  const respond = async (exchange: BaseExchange): Promise<Answer> => {
    const { method } = exchange.request;
    if (method === "GET" || method === "HEAD") return page.show(exchange);
    if (method === "POST")
      return answerWithinBudget(exchange, (reservation) => page.submit(exchange, reservation));
    const answer =
      method === "OPTIONS"
        ? emptyAnswer(204)
        : refusal(exchange.id, 405, "method not allowed", "this route takes GET and POST");
    answer.headers.append("Allow", "GET, HEAD, POST, OPTIONS");
    return answer;
  };
  return async (exchange, reply) => reply(await respond(exchange));
}
