import { readFileSync } from "node:fs";
import type { Cancellation } from "../../../../http/message.js";
import { type Log, messageOf } from "../../../../util/log.js";
import type { Credentials } from "../credentials.js";
import { SignInError } from "../error.js";
import type { Job, Outcome } from "./protocol.js";
import { HookThread } from "./thread.js";
import { readVerdict, type Verdict } from "./verdict.js";

const MAX_WAITING = 256;
const MAX_WAIT_MS = 10_000;

/** `hook_pre_authentication`: its file, and the queue of sign-ins that wait for it. */
export class Hook {
  readonly #log: Log;
  readonly #thread = new HookThread();
  #source: string | Error | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;
  #closed = false;

  constructor(log: Log) {
    this.#log = log;
  }

  get configured(): boolean {
    return this.#source !== undefined;
  }

  /** While the file cannot be read every sign-in fails, since the hook may be what keeps users out. */
  load(file: string | undefined): void {
    try {
      this.#source = file === undefined ? undefined : readFileSync(file, "utf8");
    } catch (error) {
      const message = `hook_pre_authentication cannot be read: ${messageOf(error)}`;
      if (messageOf(this.#source) !== message) this.#log.error(`${message}; sign-ins fail until a reload`);
      this.#source = new Error(message);
    }
  }

  /** Undefined if the hook refuses. Without a hook, everything goes ahead. */
  async run(
    { username, password, body }: Credentials,
    cancellation: Cancellation,
  ): Promise<Verdict | undefined> {
    const source = this.#source;
    if (source === undefined) return {};
    if (source instanceof Error) throw source;
    const outcome = await this.#enqueue(
      { source, username, password, body: JSON.stringify(body) },
      cancellation,
    );
    try {
      if ("error" in outcome) throw new Error(outcome.error);
      return readVerdict(outcome.result);
    } catch (error) {
      throw new SignInError("internal_error", `hook_pre_authentication: ${messageOf(error)}`);
    }
  }

  close(): void {
    this.#closed = true;
    this.#thread.close();
  }

  #enqueue(job: Job, cancellation: Cancellation): Promise<Outcome> {
    const busy = (): Error => new SignInError("upstream_unavailable", "too many sign-ins wait for the hook");
    if (this.#waiting >= MAX_WAITING) throw busy();
    this.#waiting++;
    const deadline = performance.now() + MAX_WAIT_MS;
    const outcome = this.#last.then(() => {
      this.#waiting--;
      if (this.#closed || cancellation.cancelled || performance.now() > deadline) throw busy();
      return this.#thread.run(job, (line) => this.#log.debug(`hook: ${line}`));
    });
    this.#last = outcome.catch(() => {});
    return outcome;
  }
}
