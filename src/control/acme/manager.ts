import type { AcmeSettings } from "../../config/schema/acme.js";
import type { Config } from "../../config/schema.js";
import { CertificateTable, type IssuedPair, type KeyPair } from "../../http/tls/certificate-table.js";
import type { Registry } from "../../registry/port.js";
import type { Store } from "../../store/port.js";
import { TokenBucket } from "../../util/backoff.js";
import type { DataDir } from "../../util/data-dir.js";
import type { Log } from "../../util/log.js";
import { within } from "../../util/within.js";
import type { CertificateStatus } from "../report.js";
import { Authority } from "./authority.js";
import { ChangeFeed } from "./change-feed.js";
import { type CertificateAsker, namesToOrder, routedHosts } from "./hosts.js";
import { LocalCopies } from "./local-copies.js";
import { ManagedName, type NameContext } from "./managed-name.js";
import { OrderScheduler } from "./scheduler.js";
import { SharedChallenges } from "./shared-challenges.js";
import { AcmeStorage, inConsul, inStore, type ReadKey } from "./storage.js";

const ORDERS_PER_SECOND = 5;
const ORDER_BURST = 10;
/** New certificates go to the workers together, since each update has them build a route table. */
const GATHER_MS = 100;
const GATHER_MS_PER_NAME = 1;
/** How long a shutdown waits for the storage to take the leases back. */
const STOP_MS = 3000;

export interface AcmeHost {
  readonly dataDir: DataDir;
  readonly store: Store;
  readonly log: Log;
  registry(): Registry | undefined;
  /** `issued` would now give other certificates. */
  changed(): void;
}

/** Gets and renews the certificates of one authority, together with the gateways that share its storage. */
export class AcmeManager {
  readonly directory: string;
  readonly challenges: SharedChallenges;
  readonly #host: AcmeHost;
  readonly #context: NameContext;
  readonly #scheduler: OrderScheduler;
  #settings: AcmeSettings;
  #names = new Map<string, ManagedName>();
  /** Names that left in the middle of their order. */
  #finishing = new Map<string, ManagedName>();
  /** From the authority that this one has replaced. Each is served until its name has a new certificate. */
  #standIns = new Map<string, IssuedPair>();
  #supplied: { readonly pairs: readonly KeyPair[]; readonly table: CertificateTable } | undefined;
  #gathering: NodeJS.Timeout | undefined;
  #stopped: Promise<unknown> | undefined;

  /** Reads the copies in the data directory. Nothing else happens before the first call of `issued`. */
  static async open(settings: AcmeSettings, host: AcmeHost): Promise<AcmeManager> {
    const copies = new LocalCopies(host.dataDir, settings.directory, host.log);
    await copies.load();
    return new AcmeManager(settings, host, copies);
  }

  private constructor(settings: AcmeSettings, host: AcmeHost, copies: LocalCopies) {
    const { log } = host;
    const storage = new AcmeStorage(settings.directory, (key) => this.#readKey(key));
    const feed = new ChangeFeed(storage);
    const rate = new TokenBucket(ORDERS_PER_SECOND, ORDER_BURST);
    this.directory = settings.directory;
    this.challenges = new SharedChallenges(storage);
    this.#host = host;
    this.#settings = settings;
    this.#scheduler = new OrderScheduler(feed, log);
    this.#context = {
      storage,
      feed,
      copies,
      log,
      authority: new Authority(settings, { storage, copies, challenges: this.challenges, log }),
      twinOf: (name) => this.#twinOf(name),
      turn: (signal) => rate.take(signal),
      onCertificate: () => this.#changedSoon(),
    };
  }

  /** The directory must be the same. */
  configure(settings: AcmeSettings): void {
    this.#settings = settings;
    this.#context.authority.configure(settings);
  }

  succeed(previous: AcmeManager): void {
    this.#standIns = new Map(previous.#pairs().map((pair) => [pair.name, pair]));
  }

  /** Looks after the names that these routes need from now on, and gives the certificates that it has for them. */
  issued(
    applications: readonly CertificateAsker[],
    config: Config,
    supplied: readonly KeyPair[],
  ): IssuedPair[] {
    if (this.#supplied?.pairs !== supplied)
      this.#supplied = { pairs: supplied, table: new CertificateTable(supplied) };
    const names = namesToOrder(this.#settings, routedHosts(applications, config), this.#supplied.table);
    const known = new Map([...this.#finishing, ...this.#names]);
    this.#names = new Map(
      names.map((name) => [name, known.get(name) ?? new ManagedName(name, this.#context)]),
    );
    this.#finishing = new Map(
      [...known].filter(([name, { isOrdering }]) => isOrdering && !this.#names.has(name)),
    );
    this.#scheduler.use(this.#names);
    return this.#pairs();
  }

  statuses(): CertificateStatus[] {
    return [...this.#names.values()].map((managed) => managed.status());
  }

  get problem(): string | undefined {
    return this.#scheduler.problem;
  }

  /** Gives up the orders under way. The certificates are still served. */
  async stop(): Promise<void> {
    clearTimeout(this.#gathering);
    this.#stopped ??= within(STOP_MS, this.#scheduler.stop()).then(() => this.#context.copies.settled());
    await this.#stopped;
  }

  #twinOf(name: string): ManagedName | undefined {
    const domain = name.replace(/^\*\./, "");
    if (this.#context.authority.challengeFor(domain) !== "dns-01") return undefined;
    const twin = name === domain ? `*.${domain}` : domain;
    const finishing = this.#finishing.get(twin);
    return finishing?.isOrdering ? finishing : this.#names.get(twin);
  }

  #pairs(): IssuedPair[] {
    return [...this.#names.values()].flatMap(({ name, pair }) => pair ?? this.#standIns.get(name) ?? []);
  }

  async #readKey(key: string): ReturnType<ReadKey> {
    const { consul_prefix: prefix } = this.#settings;
    if (prefix === undefined) return inStore(this.#host.store)(key);
    const registry = this.#host.registry();
    if (!registry) throw new Error('"tls.acme.consul_prefix" needs Consul or the embedded registry');
    return inConsul(registry, prefix)(key);
  }

  #changedSoon(): void {
    if (this.#stopped) return;
    this.#gathering ??= setTimeout(
      () => {
        this.#gathering = undefined;
        this.#host.changed();
      },
      Math.min(GATHER_MS + this.#names.size * GATHER_MS_PER_NAME, 2000),
    );
  }
}
