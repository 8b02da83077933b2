import { failure, refusal, refusedAs } from "../../gateway/answers.js";
import type { Answer, Exchange, Handler, Reply } from "../../gateway/exchange.js";
import { discard, isStream } from "../../http/body.js";
import { reasonPhrase } from "../../http/semantics.js";
import { narrowAcceptEncoding } from "../rewrite-links/codings.js";
import type { PluginHooks } from "./api.js";
import { type BodyEdits, UnreadableBody } from "./body.js";
import { inTime, isThenable } from "./calls.js";
import type { PluginInstance } from "./instance.js";
import { RequestEdits } from "./request.js";
import { ownAnswer, ResponseEdits } from "./response.js";
import type { PluginSet } from "./set.js";

/** The result of a hook that went on for a while. A body that it began to read is waited for too. */
async function outcomeOf(result: unknown, body: BodyEdits): Promise<unknown> {
  const value = await result;
  await body.reading;
  return value;
}

/** One request's way through one plugin, and its answer's way back. Synchronous hooks cost no promise and no timer. */
export class PluginRun {
  readonly #set: PluginSet;
  readonly #instance: PluginInstance;
  readonly #exchange: Exchange;
  readonly #next: Handler;
  readonly #reply: Reply;
  readonly #request: RequestEdits;
  #response: ResponseEdits | undefined;
  /** Repeats a request for a range, and asks for the whole. */
  #askForWhole: (() => void) | undefined;
  /** Whether the plugin's code has yet to give a result. It is not closed meanwhile, even if the client leaves. */
  #isWaiting = false;
  #hasEnded = false;

  constructor(set: PluginSet, instance: PluginInstance, exchange: Exchange, next: Handler, reply: Reply) {
    this.#set = set;
    this.#instance = instance;
    this.#exchange = exchange;
    this.#next = next;
    this.#reply = reply;
    this.#request = new RequestEdits(exchange);
  }

  start(): void {
    this.#set.enter();
    this.#exchange.cancellation.onCancel(() => {
      this.#releaseBodies();
      if (!this.#isWaiting) this.#end();
    });
    if (this.#hasEnded) return;
    const { starting } = this.#instance;
    if (starting) this.#wait(starting, () => this.#onRequest());
    else this.#onRequest();
  }

  #onRequest(): void {
    const { hooks } = this.#instance;
    if (!hooks) {
      const answer = failure(
        this.#exchange.id,
        "internal_error",
        "a plugin of the application is out of order",
      );
      this.#finish(answer);
      return;
    }
    const { view, body } = this.#request;
    this.#call(
      body,
      () => hooks.onRequest?.(view),
      (result) =>
        result === undefined || result === null ? this.#forward(hooks) : this.#finish(ownAnswer(result)),
    );
  }

  #forward(hooks: PluginHooks): void {
    const { request } = this.#exchange;
    this.#request.commit();
    if (hooks.onResponse) {
      narrowAcceptEncoding(request.headers);
      if (request.method === "GET" && request.headers.has("range")) this.#prepareForWhole(hooks);
    }
    this.#next(this.#exchange, (answer) => this.#onResponse(hooks, answer));
  }

  /** A plugin that hides part of a body must not be got round by asking for the body piece by piece. */
  #prepareForWhole(hooks: PluginHooks): void {
    const exchange = this.#exchange;
    const { request, upstreamTarget, cacheVariant } = exchange;
    const { target, body, headers } = request;
    if (isStream(body)) return;
    const lines = headers.lines.filter(({ key }) => key !== "range" && key !== "if-range");
    this.#askForWhole = () => {
      this.#askForWhole = undefined;
      // The stages further in have changed these.
      Object.assign(exchange, { upstreamTarget, cacheVariant });
      Object.assign(request, { target, body });
      headers.lines.splice(0, headers.lines.length, ...lines);
      this.#next(exchange, (answer) => this.#onResponse(hooks, answer));
    };
  }

  #onResponse(hooks: PluginHooks, answer: Answer): void {
    if (!hooks.onResponse || this.#hasEnded) {
      this.#finish(answer);
      return;
    }
    const response = new ResponseEdits(answer, this.#request.view.method);
    this.#response = response;
    this.#call(
      response.body,
      () => hooks.onResponse?.(response.view, this.#request.view),
      (result) => {
        if (this.#repeatsForWhole()) return;
        const isKept = result === undefined || result === null || result === response.view;
        const changed = isKept ? response.commit() : ownAnswer(result);
        if (!isKept) this.#dropResponse();
        this.#finish(changed);
      },
    );
  }

  #repeatsForWhole(): boolean {
    if (!this.#response?.needsWhole || !this.#askForWhole) return false;
    this.#dropResponse();
    this.#askForWhole();
    return true;
  }

  #call(body: BodyEdits, hook: () => unknown, proceed: (result: unknown) => void): void {
    try {
      const result = hook();
      if (isThenable(result) || body.reading) this.#wait(inTime(outcomeOf(result, body)), proceed);
      else proceed(result);
    } catch (error) {
      this.#fail(error);
    }
  }

  #wait(work: Promise<unknown>, proceed: (result: unknown) => void): void {
    this.#isWaiting = true;
    const resume = (step: (value: unknown) => void) => (value: unknown) => {
      this.#isWaiting = false;
      if (!this.#exchange.cancellation.cancelled) return step(value);
      this.#dropResponse();
      this.#end();
    };
    work.then(resume(proceed)).catch(resume((error) => this.#fail(error)));
  }

  #fail(error: unknown): void {
    if (this.#repeatsForWhole()) return;
    const { id, request } = this.#exchange;
    const hook = this.#response ? "onResponse" : "onRequest";
    this.#dropResponse();
    // A body that was read in part would hold up the connection.
    if (this.#request.body.wasAskedFor && hook === "onRequest") discard(request.body);
    if (error instanceof UnreadableBody && hook === "onRequest") {
      const { status, message } = error;
      this.#finish(refusedAs("plugin", refusal(id, status, reasonPhrase(status).toLowerCase(), message)));
      return;
    }
    this.#instance.logFailure(`${hook} of request ${id}`, error);
    this.#finish(failure(id, "internal_error", "the request could not be handled"));
  }

  #dropResponse(): void {
    const response = this.#response;
    if (!response) return;
    this.#response = undefined;
    response.headers.isOpen = false;
    response.body.release();
    discard(response.answer.body);
  }

  #finish(answer: Answer): void {
    this.#reply(answer);
    this.#end();
  }

  #releaseBodies(): void {
    this.#request.body.release();
    this.#response?.body.release();
  }

  #end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#request.headers.isOpen = false;
    this.#releaseBodies();
    this.#set.leave();
  }
}
