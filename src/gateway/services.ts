import type { Request } from "../http/message.js";
import { Provider } from "../stages/auth/login/provider.js";
import { Tokens } from "../stages/auth/tokens.js";
import { Cache } from "../stages/cache/cache.js";
import { Limiter } from "../stages/rate-limit/limiter.js";
import type { CountInGateway } from "../store/fallback.js";
import type { Store } from "../store/port.js";
import type { Log } from "../util/log.js";
import { throttled } from "../util/throttle.js";
import { MAX_HOPS } from "./headers/hops.js";
import type { SendLogs } from "./logs/outbox.js";
import { RequestLog } from "./logs/request-log.js";
import type { Metrics } from "./metrics.js";
import { pathEnd } from "./routing/target.js";
import { Pools } from "./upstream/pools.js";

/** What the data plane is given by the process that it runs in. */
export interface Surroundings {
  readonly log: Log;
  readonly metrics: Metrics;
  readonly store: Store;
  readonly sendLogs: SendLogs;
  /** Absent where there is only this worker. */
  readonly countInGateway?: CountInGateway;
}

/** The parts of a worker that hold state, and so outlive snapshots. */
export class Services {
  readonly log: Log;
  readonly metrics: Metrics;
  readonly pools: Pools;
  readonly tokens: Tokens;
  readonly provider: Provider;
  readonly limiter: Limiter;
  readonly cache: Cache;
  readonly requestLog: RequestLog;
  #hinted = false;

  constructor({ log, metrics, store, sendLogs, countInGateway }: Surroundings) {
    this.log = log;
    this.metrics = metrics;
    this.pools = new Pools(log);
    this.tokens = new Tokens(store, log);
    this.provider = new Provider(this.tokens, log);
    this.limiter = new Limiter(store, log, countInGateway);
    this.cache = new Cache(store, log);
    this.requestLog = new RequestLog(sendLogs);
  }

  readonly onUntrustedPeer = (address: string): void => {
    if (this.#hinted) return;
    this.#hinted = true;
    this.log.warn(
      `${address} sent X-Forwarded-* headers, which are not believed; if it is your proxy, add it to proxy.trusted_proxies`,
    );
  };

  readonly #warnOfLoop = throttled((message) => this.log.warn(message));

  readonly onLoop = ({ host, target }: Request): void => {
    const place = JSON.stringify(host + target.slice(0, Math.min(pathEnd(target), 200)));
    this.#warnOfLoop(
      `a request for ${place} got 508 after ${MAX_HOPS} proxies: its route leads back to the gateway`,
    );
  };

  readonly #warnOfDoubledPrefix = throttled((message) => this.log.warn(message));

  /** Makes the listener for one application's 404s at a path in which its prefix stands twice. */
  doubledPrefixListener(application: string): (path: string) => void {
    const metrics = this.metrics.application(application);
    return (path) => {
      metrics.countDoubledPrefix();
      this.#warnOfDoubledPrefix(
        `application ${JSON.stringify(application)} answered 404 for ${JSON.stringify(path.slice(0, 200))}, which has its prefix twice; if the backend writes the prefix into its links, set backend.knows_prefix`,
      );
    };
  }

  async close(): Promise<void> {
    this.pools.close();
    this.tokens.close();
    void this.provider.close();
    await this.requestLog.flush();
  }
}
