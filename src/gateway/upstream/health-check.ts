import { isStream, NO_BODY } from "../../http/body.js";
import { type Call, isOutOfDescriptors } from "../../http/client.js";
import { Fields } from "../../http/fields.js";
import type { Server } from "./server.js";

export interface CheckSettings {
  readonly host: string;
  readonly target: string;
  /** Absent: GET. */
  readonly method?: string | undefined;
  readonly headers?: readonly (readonly [name: string, value: string])[] | undefined;
  /** Absent: any below 400 passes. */
  readonly status?: number | undefined;
  readonly authorization: string | undefined;
  readonly intervalMs: number;
  readonly timeoutMs: number;
}

/** An active health check: it sends one server a request at intervals. The server passes until a check fails. */
export class HealthCheck {
  /** Why the last check failed, if it did. */
  failure: string | undefined;
  readonly #server: Server;
  readonly #settings: CheckSettings;
  readonly #onChange: (failure: string | undefined) => void;
  #state: "new" | "running" | "closed" = "new";
  #timer: NodeJS.Timeout | undefined;
  #call: Call | undefined;

  constructor(server: Server, settings: CheckSettings, onChange: (failure: string | undefined) => void) {
    this.#server = server;
    this.#settings = settings;
    this.#onChange = onChange;
  }

  start(delayMs: number): void {
    if (this.#state !== "new") return;
    this.#state = "running";
    this.#schedule(Math.min(delayMs, this.#settings.intervalMs));
  }

  close(): void {
    this.#state = "closed";
    clearTimeout(this.#timer);
    this.#call?.abort();
  }

  #schedule(delayMs: number): void {
    this.#timer = setTimeout(() => this.#ask(false), delayMs).unref();
  }

  #ask(fresh: boolean): void {
    const { host, target, method = "GET", authorization, timeoutMs, status: wanted } = this.#settings;
    const headers = Fields.from({ "User-Agent": "servicegateway-health-check" });
    if (authorization) headers.append("Authorization", authorization);
    for (const [name, value] of this.#settings.headers ?? []) headers.set(name, value);
    const passes = (status: number): boolean => (wanted === undefined ? status < 400 : status === wanted);
    let status: number | undefined;
    // One deadline for the whole check: the client's own would let a trickling answer go on for ever.
    this.#timer = setTimeout(() => this.#call?.abort(), timeoutMs).unref();
    this.#call = this.#server.send(
      { method, target, host, headers, body: NO_BODY, websocket: false, expectsContinue: false },
      { timeouts: { connect: timeoutMs, response: timeoutMs, idle: timeoutMs }, fresh },
      {
        onInterim() {},
        onError() {},
        onResponse(response) {
          status = response.status;
          // The body is read to its end, so that the connection can be used again.
          if (isStream(response.body)) response.body.pipeTo({ write: () => true, end() {}, abort() {} });
        },
        onDone: (error) => {
          clearTimeout(this.#timer);
          if (this.#state === "closed") return;
          if ((error?.fault === "stale" || error?.fault === "unprocessed") && !fresh) this.#ask(true);
          else if (error && isOutOfDescriptors(error)) this.#conclude(this.failure);
          else if (status === undefined) this.#conclude(error?.message ?? `no answer within ${timeoutMs} ms`);
          else this.#conclude(passes(status) ? undefined : `status ${status}`);
        },
      },
    );
  }

  #conclude(failure: string | undefined): void {
    const changed = (failure === undefined) !== (this.failure === undefined);
    this.failure = failure;
    this.#call = undefined;
    this.#schedule(this.#settings.intervalMs);
    if (!changed) return;
    // The server is back, so an ejection that dates from the outage would only keep requests from it for longer.
    if (failure === undefined) this.#server.passiveHealth.onResponse();
    this.#onChange(failure);
  }
}
