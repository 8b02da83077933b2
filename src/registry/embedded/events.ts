import { randomUUID } from "node:crypto";
import { runInNewContext } from "node:vm";
import type { NodeServices, UserEvent } from "../model.js";
import { RegistryError } from "../port.js";
import { BlockedQueries, type WatchableQuery } from "./blocking.js";
import { limit, MAX_EVENT_BYTES, MAX_EVENTS } from "./limits.js";

const FILTER_TIMEOUT_MS = 100;

/** Regular expressions that choose the nodes which get the event. */
export interface EventOptions {
  readonly node?: string;
  readonly service?: string;
  readonly tag?: string;
}

function patternOf(what: string, source = ""): RegExp {
  try {
    return new RegExp(source);
  } catch {
    throw new RegistryError(`Invalid ${what} filter: it is not a regular expression`, 400);
  }
}

function reaches(options: EventOptions, target: NodeServices | undefined): boolean {
  if (!options.node && !options.service && !options.tag) return true;
  if (options.tag && !options.service)
    throw new RegistryError("Cannot provide tag filter without service filter", 400);
  const node = patternOf("node", options.node);
  const service = patternOf("service", options.service);
  const tag = patternOf("tag", options.tag);
  const matches = ({ Service, Tags }: NodeServices["Services"][string]): boolean =>
    service.test(Service) && (!options.tag || (Tags ?? []).some((each) => tag.test(each)));
  const test = (): boolean =>
    target !== undefined &&
    node.test(target.Node.Node) &&
    (!options.service || Object.values(target.Services).some(matches));
  try {
    // The separate context is used only for its timeout: a pattern that backtracks must not stall the process.
    return runInNewContext("test()", { test }, { timeout: FILTER_TIMEOUT_MS }) === true;
  } catch {
    throw new RegistryError(`Invalid filter: it takes more than ${FILTER_TIMEOUT_MS} ms to match`, 400);
  }
}

/** The most recent events. As in Consul, they are not kept over a restart. */
export class Events {
  readonly #recent: UserEvent[] = [];
  readonly #waiters = new BlockedQueries();
  #time = 1;

  fire(
    name: string,
    payload: Uint8Array | string,
    options: EventOptions,
    target: NodeServices | undefined,
  ): UserEvent {
    if (name === "") throw new RegistryError("Missing name", 400);
    limit(
      "the event's name and payload in bytes",
      Buffer.byteLength(name) + Buffer.byteLength(payload),
      MAX_EVENT_BYTES,
    );
    const event = {
      ID: randomUUID(),
      Name: name,
      Payload: Buffer.from(payload).toString("base64") || null,
      NodeFilter: options.node ?? "",
      ServiceFilter: options.service ?? "",
      TagFilter: options.tag ?? "",
      Version: 1,
      LTime: 0,
    };
    if (!reaches(options, target)) return event;
    if (this.#recent.push({ ...event, LTime: ++this.#time }) > MAX_EVENTS) this.#recent.shift();
    this.#waiters.wakeAll();
    return event;
  }

  list(name: string | undefined): WatchableQuery<UserEvent[]> {
    const value = (): UserEvent[] => this.#recent.filter(({ Name }) => !name || Name === name);
    return { hashed: true, index: () => indexOf(value().at(-1)), value, watch: this.#waiters.on("events") };
  }

  wakeAll(): void {
    this.#waiters.wakeAll();
  }
}

/** Consul's clients compute this from an ID themselves, to find where in the list they left off. */
function indexOf(event: UserEvent | undefined): bigint {
  if (!event) return 1n;
  const hex = event.ID.replaceAll("-", "");
  return BigInt(`0x${hex.slice(0, 16)}`) ^ BigInt(`0x${hex.slice(16)}`);
}
