import type { z } from "zod";
import { formatProblem, type Problem, parseSection } from "../../config/load.js";
import { caching, KV_DEFAULTS_WARNINGS } from "../../stages/cache/config.js";
import { sharedQuota } from "../../stages/rate-limit/config.js";
import type { Log } from "../../util/log.js";
import type { KvPair, SettingOverrides } from "../route-source.js";

/** One key, in its last good version. */
class KvSetting<Value> {
  readonly key: string;
  good: { readonly raw: string; readonly value: Value } | undefined;
  problems: readonly Problem[] = [];
  readonly #schema: z.ZodType<Value>;
  readonly #log: Log;
  #raw: string | undefined;

  constructor(key: string, schema: z.ZodType<Value>, log: Log) {
    this.key = key;
    this.#schema = schema;
    this.#log = log;
  }

  /** Tells whether the good version came, went or changed. */
  update(entries: readonly KvPair[]): boolean {
    const raw = entries.find(([key]) => key === this.key)?.[1];
    if (raw === this.#raw) return false;
    this.#raw = raw;
    const before = this.good;
    if (raw === undefined) {
      this.good = undefined;
      this.problems = [];
    } else {
      this.#read(raw);
    }
    return this.good !== before;
  }

  #read(raw: string): void {
    const { value, problems } = parseSection(
      this.#schema,
      Buffer.from(raw, "base64"),
      this.key,
      KV_DEFAULTS_WARNINGS,
    );
    this.problems = problems;
    for (const problem of problems) {
      this.#log[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
    }
    const outcome = this.good ? "keeps its last good version" : "is ignored";
    if (value) this.good = { raw, value };
    else this.#log.error(`the key ${this.key} in the KV store is broken and ${outcome}`);
  }
}

/** The shared quota and the cache's defaults, which lie beside the applications in the KV store. */
export class KvSettings {
  readonly root: string;
  /** In order of precedence. */
  readonly #quotas: readonly KvSetting<z.output<typeof sharedQuota>>[];
  readonly #caching: KvSetting<z.output<typeof caching>>;
  readonly #all: readonly (KvSetting<z.output<typeof sharedQuota>> | KvSetting<z.output<typeof caching>>)[];
  readonly #log: Log;

  constructor(root: string, log: Log) {
    this.root = root;
    this.#quotas = ["rate_limiting", "ratelimiting"].map(
      (name) => new KvSetting(root + name, sharedQuota, log),
    );
    this.#caching = new KvSetting(`${root}caching`, caching, log);
    this.#all = [...this.#quotas, this.#caching];
    this.#log = log;
  }

  /** Takes all that is under the root. Tells whether a setting came, went or changed. */
  update(entries: readonly KvPair[]): boolean {
    const changed = this.#all.filter((setting) => setting.update(entries)).length > 0;
    const [winner, loser] = this.#quotas.filter(({ good }) => good);
    if (changed && loser)
      this.#log.warn(`the key ${loser.key} is ignored, because ${winner?.key} is set too`);
    return changed;
  }

  overrides(): SettingOverrides {
    const defaults = this.#caching.good?.value;
    return {
      quota: this.#quotas.find(({ good }) => good)?.good?.value,
      caching: defaults && { ttl: defaults.ttl, auto_flush: defaults.auto_flush },
    };
  }

  lastGood(): KvPair[] {
    return this.#all.flatMap(({ key, good }): KvPair[] => (good ? [[key, good.raw]] : []));
  }

  problems(): string[] {
    return this.#all.flatMap(({ problems }) => problems.map(formatProblem));
  }
}
