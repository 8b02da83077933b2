/** What the hook's thread is asked to do. */
export interface Job {
  readonly source: string;
  readonly username: string;
  readonly password: string;
  /** The client's whole body, as JSON. */
  readonly body: string;
}

/** `result` is JSON: `null` for a refusal, else an object. */
export type Outcome = { readonly result: string } | { readonly error: string };

/** The thread says `started` once the engine is loaded, so that loading is not held against the hook. */
export type Report = "started" | { readonly log: string } | Outcome;

export const TIME_LIMIT_MS = 1000;
export const TOO_SLOW = `it ran for more than ${TIME_LIMIT_MS} ms`;
