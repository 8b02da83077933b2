import type { CanaryTag } from "../../sources/canary-tag.js";
import type { RegisteredInstance } from "../../sources/instances.js";
import type { Log } from "../../util/log.js";

/** What is wrong with the canary tags of the followed services. Each problem is logged when it first appears. */
export class CanaryReports {
  readonly tag: CanaryTag;
  readonly #log: Log;
  readonly #byService = new Map<string, readonly string[]>();

  constructor(tag: CanaryTag, log: Log) {
    this.tag = tag;
    this.#log = log;
  }

  get problems(): string[] {
    return [...this.#byService.values()].flat();
  }

  /** Takes all instances of the service whose `keyOf` is `key`. */
  update(key: string, instances: readonly RegisteredInstance[]): void {
    const problems = this.tag.problems(instances);
    for (const problem of problems) if (!this.#byService.get(key)?.includes(problem)) this.#log.warn(problem);
    if (problems.length > 0) this.#byService.set(key, problems);
    else this.#byService.delete(key);
  }
}
