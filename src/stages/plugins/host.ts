import { isDeepStrictEqual } from "node:util";
import type { Stage } from "../../gateway/exchange.js";
import type { ApplicationEntry, Settings } from "../../gateway/snapshot.js";
import type { Compiled, StateHooks } from "../../gateway/stage.js";
import { type Log, messageOf } from "../../util/log.js";
import type { Plugin } from "./api.js";
import { moduleNamed, type PluginUse } from "./index.js";
import { PluginInstance } from "./instance.js";
import { loadPlugin, phaseOf } from "./modules.js";
import { PluginRun } from "./run.js";
import { PluginSet } from "./set.js";

interface Current {
  /** All that the set was made from. */
  readonly shape: unknown;
  readonly set: PluginSet;
}

const keyOf = ({ source, name }: ApplicationEntry): string => `${source}\n${name}`;

const shapeOf = ({ application }: ApplicationEntry, { plugins }: Settings): unknown => [
  application,
  application.plugins?.map(({ name }) => moduleNamed(plugins, name)?.url),
];

/** The plugins of one worker. It outlives snapshots, so that an application that stays keeps its instances. */
export class PluginHost implements StateHooks {
  readonly #log: Log;
  /** By name: the plugin, or why this worker could not load it. */
  #plugins = new Map<string, Plugin | string>();
  readonly #current = new Map<string, Current>();
  /** Those that wait for their last requests. */
  readonly #retiring = new Set<PluginSet>();

  constructor(log: Log) {
    this.#log = log;
  }

  async prepare({ plugins: modules = {} }: Settings): Promise<void> {
    const plugins = new Map<string, Plugin | string>();
    for (const [name, { url, phase }] of Object.entries(modules)) {
      const plugin = url === undefined ? "the module was not loaded" : await loadPlugin(url).catch(messageOf);
      // A worker that starts late may find other code than the primary did.
      const hasMoved = typeof plugin !== "string" && phaseOf(plugin) !== phase;
      plugins.set(name, hasMoved ? "its phase has changed; reload the configuration" : plugin);
    }
    this.#plugins = plugins;
    for (const { set } of this.#current.values()) set.allowRetry();
  }

  stage(entry: ApplicationEntry, uses: readonly PluginUse[], settings: Settings): Stage {
    const set = this.#setFor(entry, settings);
    const instances = uses.map(({ name }) => set.instanceOf(name));
    return (last) =>
      instances.reduceRight(
        (next, instance) => (exchange, reply) => new PluginRun(set, instance, exchange, next, reply).start(),
        last,
      );
  }

  configure({ table, settings }: Compiled): void {
    const entries = new Map(table.routes.map(({ entry }) => [keyOf(entry), entry]));
    for (const [key, { shape, set }] of this.#current) {
      const entry = entries.get(key);
      if (entry && isDeepStrictEqual(shape, shapeOf(entry, settings))) set.retry();
      else this.#retire(key);
    }
  }

  /** By now the listeners have drained, so nothing waits for requests. */
  async close(): Promise<void> {
    const sets = [...this.#retiring, ...[...this.#current.values()].map(({ set }) => set)];
    this.#current.clear();
    await Promise.all(sets.map((set) => set.close()));
  }

  #setFor(entry: ApplicationEntry, settings: Settings): PluginSet {
    const key = keyOf(entry);
    const shape = shapeOf(entry, settings);
    const current = this.#current.get(key);
    if (current && isDeepStrictEqual(current.shape, shape)) return current.set;
    this.#retire(key);
    const instances = (entry.application.plugins ?? []).map(
      (use) => new PluginInstance(entry.name, use, () => this.#pluginNamed(use.name), this.#log),
    );
    const set = new PluginSet(instances);
    this.#current.set(key, { shape, set });
    return set;
  }

  #pluginNamed(name: string): Plugin | string {
    return this.#plugins.get(name) ?? "the configuration file names no such plugin";
  }

  #retire(key: string): void {
    const set = this.#current.get(key)?.set;
    if (!set) return;
    this.#current.delete(key);
    this.#retiring.add(set);
    set.retire(() => this.#retiring.delete(set));
  }
}
