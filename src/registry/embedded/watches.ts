import type { Log } from "../../util/log.js";
import type { Registry } from "../port.js";
import { commandHandler, httpHandler } from "../watches/handlers.js";
import { watch } from "../watches/watch.js";
import type { DefinedWatch } from "./definitions/watch.js";

export interface PlacedWatch extends DefinedWatch {
  /** Its file and key, for the log. */
  readonly label: string;
}

/** How a handler reaches this registry. */
export interface RegistryAccess {
  /** `host:port`. */
  readonly address: string;
  readonly token: string | undefined;
}

/** Runs the watches of `config_dir`, from `start` to `stop`. */
export class Watches {
  readonly #registry: Registry;
  readonly #log: Log;
  /** Keyed by the content of the definition, so that a watch that has only moved to another file keeps running. */
  readonly #running = new Map<string, { readonly stop: AbortController; readonly ended: Promise<void> }>();
  #defined: readonly PlacedWatch[] = [];
  #access: RegistryAccess | undefined;
  #stopped: Promise<unknown> = Promise.resolve();

  constructor(registry: Registry, log: Log) {
    this.#registry = registry;
    this.#log = log;
  }

  define(watches: readonly PlacedWatch[]): void {
    this.#defined = watches;
    this.#apply();
  }

  start(access: RegistryAccess): void {
    this.#access = access;
    this.#apply();
  }

  async stop(): Promise<void> {
    this.#access = undefined;
    this.#apply();
    await this.#stopped;
  }

  #apply(): void {
    const access = this.#access;
    const wanted = new Map(this.#defined.map((each) => [JSON.stringify([each.target, each.handler]), each]));
    for (const [id, { stop, ended }] of this.#running) {
      if (access && wanted.has(id)) continue;
      stop.abort();
      this.#running.delete(id);
      this.#stopped = this.#stopped.then(() => ended);
    }
    for (const [id, defined] of wanted) {
      if (!access || this.#running.has(id)) continue;
      const stop = new AbortController();
      // An edited watch starts only after the old one has stopped, so that their handlers never run at the same
      // time.
      const ended = this.#stopped.then(() => this.#run(defined, access, stop.signal));
      this.#running.set(id, { stop, ended });
    }
  }

  #run(
    { target, handler: defined, label }: PlacedWatch,
    access: RegistryAccess,
    signal: AbortSignal,
  ): Promise<void> {
    const log = this.#log;
    const env = {
      CONSUL_HTTP_ADDR: access.address,
      CONSUL_HTTP_TOKEN: access.token,
      // These variables of our own environment are meant for another agent, so the handler does not inherit them.
      CONSUL_HTTP_TOKEN_FILE: undefined,
      CONSUL_HTTP_AUTH: undefined,
      CONSUL_HTTP_SSL: undefined,
    };
    const handler =
      "command" in defined
        ? commandHandler(defined.command, { env, output: (line) => log.info(`${label}: ${line}`) })
        : httpHandler(defined);
    return watch(this.#registry, { target, handler, label, log, signal });
  }
}
