import type { PluginInstance } from "./instance.js";

/** The plugins of one version of an application. They are set up together, and closed after its last request. */
export class PluginSet {
  readonly #instances: readonly PluginInstance[];
  #requests = 0;
  #isOpen = false;
  #mayRetry = false;
  /** Set once the application has changed or gone. */
  #onClosed: (() => void) | undefined;
  #closing: Promise<unknown> = Promise.resolve();

  constructor(instances: readonly PluginInstance[]) {
    this.#instances = instances;
    this.#open();
  }

  instanceOf(name: string): PluginInstance {
    const instance = this.#instances.find((each) => each.name === name);
    if (!instance) throw new Error(`the application does not use the plugin ${name}`);
    return instance;
  }

  /** A request that waited in an earlier stage may come after the close. The plugins are then set up for it. */
  enter(): void {
    this.#requests++;
    if (!this.#isOpen) this.#open();
  }

  leave(): void {
    this.#requests--;
    this.#closeIfUnused();
  }

  /** A new snapshot is on its way. A set that is made for it has no failure to try again yet. */
  allowRetry(): void {
    this.#mayRetry = true;
  }

  retry(): void {
    for (const instance of this.#mayRetry ? this.#instances : []) if (instance.hasFailed) instance.setUp();
    this.#mayRetry = false;
  }

  retire(onClosed: () => void): void {
    this.#onClosed = onClosed;
    this.#closeIfUnused();
  }

  async close(): Promise<void> {
    if (this.#isOpen) this.#closing = Promise.all(this.#instances.toReversed().map((each) => each.close()));
    this.#isOpen = false;
    await this.#closing;
  }

  #open(): void {
    this.#isOpen = true;
    for (const instance of this.#instances) instance.setUp();
  }

  #closeIfUnused(): void {
    if (this.#onClosed && this.#requests === 0) void this.close().then(this.#onClosed);
  }
}
