import { readFileSync } from "node:fs";
import type { Cancellation } from "../../../../http/message.js";
import { type Log, messageOf } from "../../../../util/log.js";
import { type Credentials, SignInError } from "../attempt.js";
import { isJsonObject, type JsonObject } from "../json.js";
import type { HookJob, HookResult } from "./protocol.js";
import { HookThread } from "./thread.js";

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
  ): Promise<HookVerdict | undefined> {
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

  #enqueue(job: HookJob, cancellation: Cancellation): Promise<HookResult> {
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

/** How a sign-in goes ahead. What is absent stays as configured. */
export interface HookVerdict {
  readonly body?: JsonObject;
  readonly url?: URL;
  readonly applications?: readonly string[];
}

/** The store joins names with `;`, and takes an empty text for all applications. */
const isName = (name: unknown): name is string => typeof name === "string" && /^[^;]+$/.test(name);

/** Undefined for a refusal. The sandbox has checked the types, but a hook can tamper with what runs there. */
function readVerdict(json: string): HookVerdict | undefined {
  const result: unknown = JSON.parse(json);
  if (!isJsonObject(result)) return undefined;
  const { body, url, allowedApplications: applications } = result;
  if (body !== undefined && !isJsonObject(body)) throw new Error("body must be an object");
  if (applications !== undefined && !(Array.isArray(applications) && applications.every(isName))) {
    throw new Error('allowedApplications must list names, none of them empty or with a ";"');
  }
  // A filter that leaves nothing must not open everything.
  if (applications?.length === 0) return undefined;
  return { body, url: url === undefined ? undefined : readUrl(url), applications };
}

function readUrl(text: unknown): URL {
  if (typeof text === "string" && /^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error("url must be a whole http or https URL");
}
