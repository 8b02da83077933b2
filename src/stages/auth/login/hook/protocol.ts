/** What the hook's thread is asked to do. */
export interface HookJob {
  readonly source: string;
  readonly username: string;
  readonly password: string;
  /** The client's whole body, as JSON. */
  readonly body: string;
}

/** `result` is JSON: `null` for a refusal, else an object. */
export type HookResult = { readonly result: string } | { readonly error: string };

/**
 * The thread sends `started` once the engine is loaded, so that loading does not count towards the hook's time limit.
 */
export type HookMessage = "started" | { readonly log: string } | HookResult;

export const TIME_LIMIT_MS = 1000;
export const TOO_SLOW = `it ran for more than ${TIME_LIMIT_MS} ms`;
