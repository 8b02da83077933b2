import { once } from "node:events";
import type { Server } from "node:http";
import type { Hono } from "hono";
import type { Config } from "../config/schema.js";
import type { ControlPlane } from "../control/control-plane.js";
import type { DataPlane } from "../control/data-plane.js";
import type { BoundListener, ListenAddress } from "../util/listen.js";
import { type Log, messageOf } from "../util/log.js";
import { listenForManagement } from "../util/management-listener.js";
import { type OwnListener, ownListeners } from "../util/own-listeners.js";
import { isLoopback } from "../util/request-guard.js";
import { adminApp } from "./admin/admin.js";
import { httpServer } from "./admin/http.js";
import { monitorApp } from "./admin/monitor.js";
import { Listeners, listenersOf } from "./listeners.js";
import { ProxyListener } from "./proxy-listener.js";

/** The ports that flags or options set. The admin and the monitor port are off where they are absent. */
export interface FixedPorts<Port> {
  readonly proxy: Port;
  readonly admin?: Port | undefined;
  readonly monitor?: Port | undefined;
}

/** The ports of a gateway. They open before its configuration is in force, and answer only afterwards. */
export class Ports {
  readonly #endpoints: FixedPorts<ListenAddress>;
  readonly #control: ControlPlane;
  readonly #log: Log;
  readonly #listeners: Listeners;
  readonly #managementServers: Server[] = [];
  readonly #closing = new AbortController();
  readonly #serving: Promise<void>;
  #onServing = (): void => {};

  constructor(endpoints: FixedPorts<ListenAddress>, control: ControlPlane, dataPlane: DataPlane, log: Log) {
    this.#endpoints = endpoints;
    this.#control = control;
    this.#log = log;
    this.#serving = new Promise((resolve) => {
      this.#onServing = resolve;
    });
    // Whoever starts the gateway hears of a failure.
    const routesReady = this.#serving.then(() => control.ready()).catch(() => {});
    this.#listeners = new Listeners((it) => new ProxyListener(it, dataPlane, routesReady, log), log);
  }

  async open(config: Config): Promise<FixedPorts<BoundListener>> {
    await this.openListeners(config);
    const onLoopback = (): boolean => isLoopback(admin?.address ?? "");
    const admin: BoundListener | undefined = await this.#openForManagement("admin", () =>
      adminApp(this.#control, onLoopback, this.#log, this.#closing.signal),
    );
    const monitor = await this.#openForManagement("monitor", () => monitorApp(this.#control));
    return { proxy: this.#listeners.addressOf("http") as BoundListener, admin, monitor };
  }

  /**
   * The ports to which no registry may route: this gateway's listeners, and every management port of the process.
   * The listeners of another gateway in the process are backends like any other.
   */
  ownListeners(): OwnListener[] {
    return [...this.#listeners.describe(), ...ownListeners()];
  }

  /** Opens the listeners that a configuration needs beside those that are open. Tells whether there were any. */
  openListeners(config: Config): Promise<boolean> {
    return this.#listeners.open(listenersOf(config, this.#endpoints.proxy));
  }

  /** Brings the listeners in line with the configuration in force. A port that cannot be opened is logged. */
  async followConfig(): Promise<void> {
    const { config } = this.#control;
    const wanted = listenersOf(config, this.#endpoints.proxy);
    const changes = await Promise.all([
      this.#listeners.open(wanted).catch((error) => this.#log.error(messageOf(error))),
      this.#listeners.retain(wanted),
    ]);
    if (changes.includes(true) && this.#control.state !== "draining") this.#control.portsChanged();
  }

  /** To be called once the configuration, and with it `admin.token`, is in force. */
  serve(): void {
    this.#onServing();
    this.#control.on("config", () => void this.followConfig());
  }

  /** The admin and monitor ports stay open, so that the drain can be watched. */
  closeListeners(): Promise<void> {
    return this.#listeners.close();
  }

  async closeManagement(): Promise<void> {
    this.#closing.abort();
    const closed = this.#managementServers.map((server) => once(server, "close"));
    for (const server of this.#managementServers.splice(0)) server.close().closeAllConnections();
    await Promise.all(closed);
  }

  async #openForManagement(
    name: "admin" | "monitor",
    createApp: () => Hono,
  ): Promise<BoundListener | undefined> {
    const endpoint = this.#endpoints[name];
    if (!endpoint) return undefined;
    const server = httpServer(createApp(), this.#serving, this.#log);
    const bound = await listenForManagement(server, endpoint, name, this.#log);
    this.#managementServers.push(server);
    return bound;
  }
}
