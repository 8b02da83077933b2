import type { Log } from "../../util/log.js";
import { RegistryError } from "../port.js";

export interface Patience {
  /** Whether a query that the registry refuses ends the run. */
  readonly once: boolean;
  /** For how long queries may fail. Absent: for ever. */
  readonly giveUpMs?: number | undefined;
}

const REFUSALS: readonly (number | undefined)[] = [400, 401, 403];

/** Reports each kind of failure once for an outage, however many queries share it, and decides when to give up. */
export class Failures {
  readonly #patience: Patience;
  readonly #log: Log;
  readonly #giveUp: (error: Error) => void;
  readonly #failing = new Map<string, NodeJS.Timeout | undefined>();
  readonly #reported = new Set<number | undefined>();

  constructor(patience: Patience, log: Log, giveUp: (error: Error) => void) {
    this.#patience = patience;
    this.#log = log;
    this.#giveUp = giveUp;
  }

  add(source: string, error: Error): void {
    const { once, giveUpMs } = this.#patience;
    const status = error instanceof RegistryError ? error.status : undefined;
    if (giveUpMs === 0 || (once && REFUSALS.includes(status))) {
      this.#giveUp(error);
      return;
    }
    if (!this.#failing.has(source)) {
      const expire = (): void => this.#giveUp(new Error(`out of retries: ${error.message}`));
      this.#failing.set(source, giveUpMs === undefined ? undefined : setTimeout(expire, giveUpMs).unref());
    }
    if (!this.#reported.has(status)) this.#log.warn(`${error.message}; retrying`);
    this.#reported.add(status);
  }

  remove(source: string): void {
    clearTimeout(this.#failing.get(source));
    if (!this.#failing.delete(source) || this.#failing.size > 0) return;
    this.#reported.clear();
    this.#log.info("no query is failing any more");
  }
}
