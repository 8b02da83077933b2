import type { Hono } from "hono";
import type { Config } from "../config/schema.js";
import type { ControlPlane } from "../control/control-plane.js";
import type { DataPlane } from "../control/data-plane.js";
import type { BoundListener, ListenAddress } from "../util/listen.js";
import { type Log, messageOf } from "../util/log.js";
import { listenForManagement } from "../util/management-listener.js";
import { isLoopback } from "../util/request-guard.js";
import { adminApp } from "./admin/admin.js";
import { httpServer } from "./admin/http.js";
import { monitorApp } from "./admin/monitor.js";
import { ProxyListener } from "./proxy-listener.js";
import { TlsPort } from "./tls-port.js";

type PortName = "proxy" | "admin" | "monitor";

/** The ports of a gateway. They open before its configuration is in force, and answer only afterwards. */
export class Ports {
  readonly #endpoints: Readonly<Record<PortName, ListenAddress>>;
  readonly #control: ControlPlane;
  readonly #log: Log;
  readonly #plain: ProxyListener;
  readonly #tls: TlsPort;
  readonly #serving: Promise<void>;
  #onServing = (): void => {};

  constructor(
    endpoints: Readonly<Record<PortName, ListenAddress>>,
    control: ControlPlane,
    dataPlane: DataPlane,
    log: Log,
  ) {
    this.#endpoints = endpoints;
    this.#control = control;
    this.#log = log;
    this.#serving = new Promise((resolve) => {
      this.#onServing = resolve;
    });
    const routesReady = this.#serving.then(() => control.ready());
    const createListener = (secure: boolean): ProxyListener =>
      new ProxyListener(dataPlane, routesReady, log, { secure });
    this.#plain = createListener(false);
    this.#tls = new TlsPort(endpoints.proxy.host, () => createListener(true), log);
  }

  async open(config: Config): Promise<Record<PortName, BoundListener>> {
    const proxy = await this.#plain.open(this.#endpoints.proxy);
    await this.#tls.moveTo(config.tls?.port);
    const adminHandler = adminApp(this.#control, () => isLoopback(admin.address), this.#log);
    const admin: BoundListener = await this.#openForManagement("admin", adminHandler);
    const monitor = await this.#openForManagement("monitor", monitorApp(this.#control));
    return { proxy, admin, monitor };
  }

  /** To be called once the configuration, and with it `admin.token`, is in force. The TLS port then follows it. */
  serve(): void {
    const control = this.#control;
    this.#onServing();
    control.on("config", () => {
      if (control.state === "draining") return;
      this.#tls.moveTo(control.config.tls?.port).then(
        (moved) => moved && control.portsChanged(),
        (error) => this.#log.error(messageOf(error)),
      );
    });
  }

  /** The admin and monitor ports stay open until the process ends. */
  async closeTraffic(): Promise<void> {
    await Promise.all([this.#plain.close(), this.#tls.moveTo(undefined)]);
  }

  #openForManagement(name: "admin" | "monitor", app: Hono): Promise<BoundListener> {
    const server = httpServer(app, this.#serving, this.#log);
    return listenForManagement(server, this.#endpoints[name], name, this.#log);
  }
}
