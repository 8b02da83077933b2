import type { Log } from "../util/log.js";
import type { ProxyListener } from "./proxy-listener.js";

/** Keeps a listener on the port that the `tls` section names. Connections outlive the listener that took them. */
export class TlsPort {
  readonly #host: string | undefined;
  readonly #createListener: () => ProxyListener;
  readonly #log: Log;
  #open: { readonly port: number; readonly listener: ProxyListener } | undefined;
  #moving: Promise<unknown> = Promise.resolve();

  constructor(host: string | undefined, createListener: () => ProxyListener, log: Log) {
    this.#host = host;
    this.#createListener = createListener;
    this.#log = log;
  }

  /** Undefined closes it. Tells whether it moved. If the new port cannot be opened, this rejects and the old one stays. */
  moveTo(port: number | undefined): Promise<boolean> {
    const moved = this.#moving.then(() => this.#move(port));
    this.#moving = moved.catch(() => {});
    return moved;
  }

  async #move(port: number | undefined): Promise<boolean> {
    const old = this.#open;
    if (port === old?.port || (old && port === old.listener.port)) return false;
    if (port === undefined) {
      this.#open = undefined;
    } else {
      const listener = this.#createListener();
      const { url } = await listener.open({ host: this.#host, port });
      this.#open = { port, listener };
      this.#log.info(`TLS on ${url.replace("http:", "https:")}`);
    }
    await old?.listener.close();
    return true;
  }
}
