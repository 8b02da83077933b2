import type { UserEvent } from "../model.js";
import { toJson } from "./json.js";

const MAX_WAITING_EVENTS = 10_000;
const MAX_RUNS_PER_EVENT = 3;

/** The results that a watch's handler has not yet processed. */
export interface HandlerQueue {
  /** Takes in a result of the watch's query. */
  add(value: unknown): void;
  /**
   * Why the handler should run: `news` for a result that it has not seen, and `retry` for one on which it failed.
   */
  due(): "news" | "retry" | undefined;
  /** Returns the JSON for one run of the handler. Call `settle` when that run has ended. */
  take(): string;
  settle(succeeded: boolean): void;
}

/** Newer state replaces older. */
export class LatestState implements HandlerQueue {
  #latest = "";
  #taken = "";
  #failed = false;

  add(value: unknown): void {
    this.#latest = toJson(value);
  }

  due(): "news" | "retry" | undefined {
    if (this.#latest !== this.#taken) return "news";
    return this.#failed ? "retry" : undefined;
  }

  take(): string {
    this.#taken = this.#latest;
    return this.#taken;
  }

  settle(succeeded: boolean): void {
    this.#failed = !succeeded;
  }
}

/**
 * Events accumulate, since a later one does not replace an earlier one. An event on which the handler keeps failing
 * is dropped in the end, so that it does not make every later run fail.
 */
export class EventQueue implements HandlerQueue {
  readonly #warn: (message: string) => void;
  /** The IDs in the last result. */
  #listed: ReadonlySet<string> | undefined;
  #waiting: UserEvent[] = [];
  #taken: { readonly event: UserEvent; runs: number }[] = [];
  #news = false;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  add(value: unknown): void {
    const events = value as readonly UserEvent[];
    const fresh = events.filter(({ ID }) => !this.#listed?.has(ID));
    // The handler runs at the start even if there are none.
    this.#news ||= fresh.length > 0 || !this.#listed;
    this.#listed = new Set(events.map(({ ID }) => ID));
    const excess = this.#waiting.push(...fresh) - MAX_WAITING_EVENTS;
    if (excess <= 0) return;
    this.#waiting.splice(0, excess);
    this.#warn(`more than ${MAX_WAITING_EVENTS} events wait for the handler: dropping the oldest ${excess}`);
  }

  due(): "news" | "retry" | undefined {
    if (this.#news) return "news";
    return this.#taken.length > 0 ? "retry" : undefined;
  }

  take(): string {
    this.#news = false;
    this.#taken.push(...this.#waiting.splice(0).map((event) => ({ event, runs: 0 })));
    for (const each of this.#taken) each.runs++;
    return JSON.stringify(this.#taken.map(({ event }) => event));
  }

  settle(succeeded: boolean): void {
    const failed = succeeded ? [] : this.#taken;
    this.#taken = failed.filter(({ runs }) => runs < MAX_RUNS_PER_EVENT);
    for (const { event, runs } of failed) {
      if (runs === MAX_RUNS_PER_EVENT)
        this.#warn(`giving up the event ${event.ID} (${event.Name}) after ${runs} failed runs`);
    }
  }
}
