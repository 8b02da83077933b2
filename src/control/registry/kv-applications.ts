import { formatProblem, type Problem, parseApplication } from "../../config/load.js";
import type { Application } from "../../config/schema.js";
import type { Log } from "../../util/log.js";

/** A key, and its value in base64. */
export type RawEntry = readonly [key: string, value: string];

interface Entry {
  readonly value: string;
  /** Whether it was judged for a gateway with `authentication`. */
  readonly authenticated: boolean;
  readonly problems: readonly Problem[];
  readonly good?: { readonly value: string; readonly application: Application };
}

/** The applications under a KV prefix, each in its last good version. */
export class KvApplications {
  readonly prefix: string;
  readonly #log: Log;
  #entries = new Map<string, Entry>();

  constructor(prefix: string, log: Log) {
    this.prefix = prefix;
    this.#log = log;
  }

  /** Takes all that is under the prefix. Tells whether an application came, went or changed. */
  update(raw: readonly RawEntry[], authenticated: boolean): boolean {
    const before = this.#entries;
    // Consul's UI makes a folder as a key that ends in a slash.
    const keys = raw.filter(([key]) => key.startsWith(this.prefix) && !key.endsWith("/"));
    const after = new Map(keys.map(([key, value]) => [key, this.#read(key, value, authenticated)]));
    this.#entries = after;
    return [...before.keys(), ...after.keys()].some((key) => before.get(key)?.good !== after.get(key)?.good);
  }

  /** Judges the broken entries again, which may have lacked only `authentication`. */
  revalidate(authenticated: boolean): void {
    this.update(
      [...this.#entries].map(([key, { value }]) => [key, value]),
      authenticated,
    );
  }

  applications(): [name: string, Application][] {
    return [...this.#entries].flatMap(([key, { good }]): [string, Application][] =>
      good ? [[key.slice(this.prefix.length), good.application]] : [],
    );
  }

  lastGood(): RawEntry[] {
    return [...this.#entries].flatMap(([key, { good }]): RawEntry[] => (good ? [[key, good.value]] : []));
  }

  problems(): string[] {
    return [...this.#entries.values()].flatMap(({ problems }) => problems.map(formatProblem));
  }

  #read(key: string, value: string, authenticated: boolean): Entry {
    const known = this.#entries.get(key);
    if (known?.value === value && (known.good?.value === value || known.authenticated === authenticated))
      return known;
    const name = key.slice(this.prefix.length);
    const bytes = Buffer.from(value, "base64");
    const { application, problems } = parseApplication(name, bytes, { source: key, authenticated });
    for (const problem of problems) {
      this.#log[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
    }
    if (application) return { value, authenticated, problems, good: { value, application } };
    const outcome = known?.good ? "keeps its last good version" : "is not served";
    this.#log.error(`the application ${JSON.stringify(name)} in the KV store is broken and ${outcome}`);
    return { value, authenticated, problems, good: known?.good };
  }
}
