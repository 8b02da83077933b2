import { setTimeout as sleep } from "node:timers/promises";
import { Backoff, pause } from "../util/backoff.js";
import { type Log, messageOf } from "../util/log.js";
import type { Registration } from "./model.js";
import { type Registry, RegistryError } from "./port.js";

export interface KeptRegistration {
  /** Rejects if the agent refuses before it ever accepted, or on `stop`. Attempts go on until `stop`. */
  readonly registered: Promise<void>;
  /**
   * Switches to another definition with the same ID, or to another client of the same agent. The service stays
   * registered throughout.
   */
  replace(registration: Registration, registry?: Registry): void;
  /** Deregisters. It never rejects, and waits two seconds at most. */
  stop(): Promise<void>;
}

/** How often TTL checks are renewed. A TTL should be several times as long. */
const HEARTBEAT_MS = 1500;
const LOOKUP_MS = 3000;
const STOP_MS = 2000;

/** Whether the agent understood the request and refused it, so that retrying at once will not help. */
function isRefusal(error: unknown): boolean {
  const status = (error instanceof RegistryError && error.status) || 0;
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

const idOf = ({ ID, Name }: Registration): string => ID || Name;

/** Consul numbers the checks of a service only when it has several. */
function ttlCheckIds(registration: Registration): string[] {
  const checks = [...(registration.Check ? [registration.Check] : []), ...(registration.Checks ?? [])];
  return checks.flatMap(({ TTL, CheckID }, index) =>
    TTL ? [CheckID || `service:${idOf(registration)}${checks.length > 1 ? `:${index + 1}` : ""}`] : [],
  );
}

class Registrar implements KeptRegistration {
  readonly registered: Promise<void>;
  readonly #log: Log;
  readonly #running: Promise<void>;
  #settle: { resolve(): void; reject(error: unknown): void } | undefined;
  #registry: Registry;
  #wanted: Registration;
  #accepted: Registration | undefined;
  /** A request that got no answer may have taken effect all the same. */
  #mayBeRegistered = false;
  #wake = new AbortController();
  #stopping: Promise<void> | undefined;

  constructor(registry: Registry, registration: Registration, log: Log) {
    this.#registry = registry;
    this.#wanted = registration;
    this.#log = log;
    this.registered = new Promise((resolve, reject) => {
      this.#settle = { resolve, reject };
    });
    // Nobody has to wait for it.
    this.registered.catch(() => {});
    this.#running = this.#run();
  }

  replace(registration: Registration, registry = this.#registry): void {
    this.#registry = registry;
    // A copy counts as a new definition, so it is sent again even if only the token has changed. That matters
    // because the agent stores the token with the service.
    this.#wanted = { ...registration };
    this.#wake.abort();
  }

  stop(): Promise<void> {
    this.#stopping ??= this.#leave();
    return this.#stopping;
  }

  async #run(): Promise<void> {
    const backoff = new Backoff();
    let lastComplaint: string | undefined;
    while (!this.#stopping) {
      this.#wake = new AbortController();
      let pauseMs = ttlCheckIds(this.#wanted).length > 0 ? HEARTBEAT_MS : LOOKUP_MS;
      try {
        await this.#renew(this.#wanted);
        backoff.reset();
        lastComplaint = undefined;
      } catch (error) {
        const complaint = `cannot register ${idOf(this.#wanted)}: ${messageOf(error)}`;
        if (complaint !== lastComplaint) this.#log.warn(complaint);
        lastComplaint = complaint;
        if (isRefusal(error)) this.#settle?.reject(error);
        pauseMs = backoff.next();
      }
      await pause(pauseMs, this.#wake.signal);
    }
  }

  async #renew(registration: Registration): Promise<void> {
    const isCurrent = this.#accepted === registration;
    if ((isCurrent && (await this.#isKnown(registration))) || this.#stopping) return;
    try {
      await this.#registry.register(registration);
    } catch (error) {
      this.#mayBeRegistered ||= !isRefusal(error);
      throw error;
    }
    this.#mayBeRegistered = true;
    this.#accepted = registration;
    this.#log.info(
      `registered ${idOf(registration)}${isCurrent ? " again" : ""} with ${this.#registry.name}`,
    );
    // The agent keeps the old status of a check that it already knew, for example from a killed process. So the
    // checks are renewed at once.
    await this.#beat(registration);
    this.#settle?.resolve();
  }

  async #isKnown(registration: Registration): Promise<boolean> {
    if (ttlCheckIds(registration).length > 0) return this.#beat(registration);
    return Object.hasOwn(await this.#registry.localServices(), idOf(registration));
  }

  /** Renews the TTL checks. Returns false if the agent does not know one of them. */
  async #beat(registration: Registration): Promise<boolean> {
    const updates = ttlCheckIds(registration).map((id) => this.#registry.updateCheck(id, "passing"));
    return (await Promise.all(updates)).every(Boolean);
  }

  async #leave(): Promise<void> {
    const id = idOf(this.#wanted);
    this.#wake.abort();
    const stopTimer = new AbortController();
    const late = sleep(STOP_MS, undefined, { signal: stopTimer.signal }).then(() => {
      throw new Error(`${this.#registry.name} did not answer in time`);
    });
    try {
      await Promise.race([this.#deregister(id), late]);
    } catch (error) {
      this.#log.warn(`cannot deregister ${id}: ${messageOf(error)}`);
    }
    stopTimer.abort();
    this.#settle?.reject(new Error(`${id} was stopped before it was registered`));
  }

  async #deregister(id: string): Promise<void> {
    // Wait for a registration that is under way, or it could take effect after the deregistration.
    await this.#running;
    if (!this.#mayBeRegistered) return;
    await this.#registry.deregister(id);
    this.#log.info(`deregistered ${id}`);
  }
}

/** Registers a service, keeps its TTL checks passing, and registers it again whenever the agent forgets it. */
export function keepRegistered(
  registry: Registry,
  registration: Registration,
  { log }: { readonly log: Log },
): KeptRegistration {
  return new Registrar(registry, registration, log);
}
