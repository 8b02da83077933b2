import { within } from "../../util/within.js";
import { Awaited } from "./awaited.js";

/** How long the first route table waits for a registry that says nothing, and for one that fails. */
const SILENT_MS = 2000;
const FAILING_MS = 200;
/** How long a later table waits for the instances of a new service, so that its route does not begin with a 503. */
const NEW_SERVICE_MS = 500;

/** Holds a route table back, for a short time, until the registry has given the answers that it needs. */
export class RouteDelay {
  readonly #first = new Awaited(SILENT_MS);
  readonly #later = new Awaited(NEW_SERVICE_MS);

  /** What to wait for before a table is put in force, if anything. */
  pending(isFirstTable: boolean): Promise<unknown> | undefined {
    if (isFirstTable) return this.#first.pending;
    const { pending } = this.#later;
    return pending && within(NEW_SERVICE_MS, pending);
  }

  /** The first table waits for this answer: "kv", "services", or a service by its `keyOf`. */
  expect(key: string): void {
    this.#first.expect(key);
  }

  /** Later tables wait for the instances of this service. */
  expectNewService(key: string): void {
    this.#later.expect(key);
  }

  answered(key: string): void {
    this.#first.settle(key);
    this.#later.settle(key);
  }

  noLongerNeeded(key: string): void {
    this.#first.settle(key);
  }

  registryFailed(): void {
    this.#first.giveUpAfter(FAILING_MS);
  }

  /**
   * With a state from disk, the wait has a fixed end, however slowly the answers come. It is not skipped, because
   * a stored address may belong to another service by now.
   */
  stateRestored(): void {
    setTimeout(() => this.#first.giveUp(), SILENT_MS).unref();
  }

  close(): void {
    this.#first.giveUp();
    this.#later.giveUp();
  }
}
