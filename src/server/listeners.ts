import type { Config } from "../config/schema.js";
import type { ListenerSettings } from "../control/data-plane.js";
import type { BoundListener, ListenAddress } from "../util/listen.js";
import type { Log } from "../util/log.js";
import type { OwnListener } from "../util/own-listeners.js";
import type { ProxyListener } from "./proxy-listener.js";

/** A listener for proxied traffic, as the flags and the configuration ask for it. */
export interface ListenerDefinition {
  readonly settings: ListenerSettings;
  readonly endpoint: ListenAddress;
  /** The flag or key that sets its port, for messages. */
  readonly setBy: string;
}

/** Every listener that a gateway is to have. `plain` is where the flags put the listener `http`. */
export function listenersOf(config: Config, plain: ListenAddress): ListenerDefinition[] {
  const listeners = [{ settings: { name: "http", tls: false }, endpoint: plain, setBy: "-port" }];
  if (config.tls) {
    const endpoint = { host: plain.host, port: config.tls.port };
    listeners.push({ settings: { name: "https", tls: true }, endpoint, setBy: "tls.port" });
  }
  return listeners;
}

interface OpenListener {
  readonly definition: ListenerDefinition;
  readonly listener: ProxyListener;
  readonly bound: BoundListener;
}

const hasName = ({ definition }: OpenListener, name: string): boolean => definition.settings.name === name;

/** A listener that asked for any free port also satisfies a definition that names the port it got. */
function satisfies(open: OpenListener, { settings, endpoint }: ListenerDefinition): boolean {
  const { host, port } = open.definition.endpoint;
  return (
    hasName(open, settings.name) &&
    endpoint.host === host &&
    (endpoint.port === port || endpoint.port === open.listener.port)
  );
}

/**
 * The open listeners for proxied traffic. A change takes two steps, `open` and then `retain`, so a listener leaves
 * its old port only when it has the new one. Connections outlive the listener that took them.
 */
export class Listeners {
  readonly #create: (definition: ListenerDefinition) => ProxyListener;
  readonly #log: Log;
  #open: OpenListener[] = [];
  #changing: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(create: (definition: ListenerDefinition) => ProxyListener, log: Log) {
    this.#create = create;
    this.#log = log;
  }

  addressOf(name: string): BoundListener | undefined {
    return this.#open.find((open) => hasName(open, name))?.bound;
  }

  describe(): OwnListener[] {
    return this.#open.map(({ definition, listener, bound }) => ({
      name: definition.setBy,
      address: bound.address,
      port: listener.port,
      traffic: true,
    }));
  }

  /** Opens those that are not open yet, and tells whether there were any. Rejects at the first that fails. */
  open(wanted: readonly ListenerDefinition[]): Promise<boolean> {
    return this.#inTurn(async () => {
      const missing = this.#closed ? [] : wanted.filter((definition) => !this.#has(definition));
      for (const definition of missing) {
        const listener = this.#create(definition);
        const bound = await listener.open();
        this.#open.push({ definition, listener, bound });
        if (definition.settings.tls) this.#log.info(`TLS on ${bound.url.replace("http:", "https:")}`);
      }
      return missing.length > 0;
    });
  }

  /** Closes all others, and tells whether there were any. One whose new port could not be opened keeps its old one. */
  retain(wanted: readonly ListenerDefinition[]): Promise<boolean> {
    return this.#inTurn(async () => {
      const stays = (open: OpenListener): boolean =>
        wanted.some((it) => (this.#has(it) ? satisfies(open, it) : hasName(open, it.settings.name)));
      const leaving = this.#open.filter((open) => !stays(open));
      this.#open = this.#open.filter((open) => !leaving.includes(open));
      await Promise.all(leaving.map(({ listener }) => listener.close()));
      return leaving.length > 0;
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.retain([]);
  }

  #has(definition: ListenerDefinition): boolean {
    return this.#open.some((open) => satisfies(open, definition));
  }

  #inTurn(change: () => Promise<boolean>): Promise<boolean> {
    const changed = this.#changing.then(change);
    this.#changing = changed.catch(() => {});
    return changed;
  }
}
