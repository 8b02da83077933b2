import type { Log } from "../../util/log.js";
import { within } from "../../util/within.js";
import type { Plugin, PluginHooks } from "./api.js";
import { describeThrown, inTime, isThenable } from "./calls.js";
import type { PluginUse } from "./index.js";

const CLOSE_TIMEOUT_MS = 5000;
const HOOKS = ["onRequest", "onResponse", "close"] as const;

/** A hook that is misspelt or no function would let every request pass. */
function asHooks(value: unknown): PluginHooks {
  if (typeof value !== "object" || value === null) {
    throw new TypeError("setup must return an object with onRequest, onResponse or close");
  }
  for (const name of HOOKS) {
    const hook: unknown = Reflect.get(value, name);
    if (hook !== undefined && typeof hook !== "function") throw new TypeError(`${name} must be a function`);
    const misspelt = Object.keys(value).find(
      (key) => key.replace("_", "").toLowerCase() === name.toLowerCase(),
    );
    if (!hook && misspelt && misspelt !== name) throw new TypeError(`${misspelt} must be spelt ${name}`);
  }
  return value;
}

/** One plugin, as one application of this worker uses it. */
export class PluginInstance {
  readonly name: string;
  /** Absent unless `setup` has succeeded. */
  hooks: PluginHooks | undefined;
  /** Present while an asynchronous `setup` runs. It never rejects. */
  starting: Promise<void> | undefined;
  readonly #options: unknown;
  readonly #find: () => Plugin | string;
  readonly #subject: string;
  readonly #log: Log;
  #plugin: Plugin | undefined;
  #lastFailure: string | undefined;

  /** `find` gives the plugin, or the reason why there is none. */
  constructor(application: string, { name, options }: PluginUse, find: () => Plugin | string, log: Log) {
    this.name = name;
    this.#options = options;
    this.#find = find;
    this.#subject = `plugin ${JSON.stringify(name)} of the application ${JSON.stringify(application)}`;
    this.#log = log;
  }

  get hasFailed(): boolean {
    return !this.hooks && !this.starting;
  }

  setUp(): void {
    const plugin = this.#plugin ?? this.#find();
    if (typeof plugin === "string") {
      this.#refuse(plugin);
      return;
    }
    this.#plugin = plugin;
    try {
      const result = plugin.setup(structuredClone(this.#options));
      if (isThenable(result)) this.starting = this.#awaitSetup(Promise.resolve(result));
      else this.hooks = asHooks(result);
    } catch (error) {
      this.#refuse(describeThrown(error, "briefly"));
    }
  }

  /** Never rejects. */
  async close(): Promise<void> {
    if (this.starting) await within(CLOSE_TIMEOUT_MS, this.starting);
    const { hooks, starting } = this;
    this.hooks = undefined;
    // A setup that is still running is closed when it ends, and nobody waits for that.
    if (starting) void starting.then(() => this.close());
    else await this.#closeHooks(hooks);
  }

  logFailure(during: string, error: unknown): void {
    this.#log.error(`${this.#subject} failed in ${during}: ${describeThrown(error, "with its stack")}`);
  }

  async #awaitSetup(result: Promise<PluginHooks>): Promise<void> {
    try {
      this.hooks = asHooks(await inTime(result));
    } catch (error) {
      this.#refuse(describeThrown(error, "briefly"));
      // What comes after the timeout may hold connections.
      result.then((hooks) => this.#closeHooks(hooks)).catch(() => {});
    }
    this.starting = undefined;
  }

  async #closeHooks(hooks: PluginHooks | undefined): Promise<void> {
    try {
      await inTime(Promise.resolve(hooks?.close?.()), CLOSE_TIMEOUT_MS);
    } catch (error) {
      this.logFailure("close", error);
    }
  }

  #refuse(reason: string): void {
    if (reason !== this.#lastFailure) {
      this.#log.error(
        `${this.#subject} cannot be set up, so the application refuses every request: ${reason}`,
      );
    }
    this.#lastFailure = reason;
  }
}
