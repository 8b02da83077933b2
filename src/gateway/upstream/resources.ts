import type { Backend } from "../../config/schema.js";
import type { Log } from "../../util/log.js";
import type { OwnListener } from "../../util/own-listeners.js";
import { basicAuthorization } from "./credentials.js";
import { type CheckSettings, HealthCheck } from "./health-check.js";
import { HostName, type Lookup } from "./host-name.js";
import { authorityOf } from "./origin.js";
import type { Instance, Peer } from "./peer.js";
import { Server } from "./server.js";
import { type Lease, Shared } from "./shared.js";
import type { Trust } from "./trust.js";

const SHORTEST_CHECK_TIMEOUT_MS = 1000;
const LONGEST_CHECK_TIMEOUT_MS = 5000;

/** All that pools have in common, whichever application or snapshot they belong to. */
export class Resources {
  readonly log: Log;
  ownListeners: readonly OwnListener[] = [];
  readonly #lookup: Lookup;
  readonly #servers = new Shared<Server>();
  readonly #checks = new Shared<HealthCheck>();
  readonly #names = new Shared<HostName>();

  constructor(log: Log, lookup: Lookup) {
    this.log = log;
    this.#lookup = lookup;
  }

  leaseName(hostname: string): Lease<HostName> {
    return this.#names.lease(hostname, () => new HostName(hostname, this.#lookup, this.log));
  }

  /** `trust` is given for HTTPS, and only then. */
  leasePeer(instance: Instance, backend: Backend, trust: Trust | undefined): Lease<Peer> {
    const { origin, address, port, weight } = instance;
    const authority = authorityOf(address, port);
    // A connection that was verified for one name must not serve another.
    const [name = origin.hostname, ...aliases] = origin.certificateNames ?? [];
    const place = trust ? `${authority} ${name} ${aliases} ${trust.key}` : authority;
    const h2 = backend.protocol === "h2";
    const key = h2 ? `h2 ${place}` : place;
    const server = this.#servers.lease(
      key,
      () => new Server({ address, port, tls: trust?.optionsFor(name, aliases) }, h2),
    );
    const settings = checkSettings(backend, origin.host);
    const check =
      settings &&
      this.#checks.lease(
        `${key} ${JSON.stringify(settings)}`,
        () => new HealthCheck(server.value, settings, (failure) => this.#reportCheck(authority, failure)),
      );
    return {
      value: { origin, address, port, weight, authority, server: server.value, check: check?.value },
      release() {
        check?.release();
        server.release();
      },
    };
  }

  #reportCheck(authority: string, failure: string | undefined): void {
    if (failure === undefined) this.log.info(`backend ${authority} passes its health check again`);
    else this.log.warn(`backend ${authority} fails its health check: ${failure}`);
  }
}

function checkSettings(backend: Backend, host: string): CheckSettings | undefined {
  const check = backend.health_check;
  if (!check) return undefined;
  return {
    host,
    target: check.path,
    authorization: basicAuthorization(backend),
    intervalMs: check.interval,
    timeoutMs: Math.min(Math.max(check.interval, SHORTEST_CHECK_TIMEOUT_MS), LONGEST_CHECK_TIMEOUT_MS),
  };
}
