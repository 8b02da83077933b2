import type { Failure } from "../../../gateway/exchange.js";

/** A sign-in that failed through no fault of the client's. The message is for the log alone. */
export class SignInError extends Error {
  readonly kind: Failure;

  constructor(kind: Failure, message: string) {
    super(message);
    this.kind = kind;
  }
}
