import { TokenBucket } from "../../util/backoff.js";
import type { LastAnswer } from "../index-probe.js";
import type { Check, Node } from "../model.js";
import { isRefusal, type Read } from "../port.js";
import { checksFingerprint, groupBy, nodeFingerprint, setFingerprint } from "./compare.js";
import type { TimedResult } from "./datacenter-client.js";
import type { DatacenterContext } from "./fetcher.js";
import type { FollowedService, KnownHealth } from "./followed.js";
import type { ServiceList } from "./types.js";

/** Each answer repeats the whole list, so a long one that keeps changing is asked for less often, down to twice a second. */
const RECORDS_PER_SECOND = 5000;

/**
 * Tells whether a feed's answer agrees with what is held of a service. Comparing with what is held, and not with
 * the feed's previous answer, also catches a passing state that a read of the service saw and the feed did not.
 */
type MatchesKnown = (key: string, held: KnownHealth) => boolean;

function everyNode(
  held: KnownHealth,
  part: "record" | "checks",
  fingerprints: ReadonlyMap<string, string>,
): boolean {
  for (const [name, node] of held.nodes) if (node[part] !== (fingerprints.get(name) ?? "")) return false;
  return true;
}

function agreesWithList(list: ServiceList): MatchesKnown {
  const spellings = groupBy(Object.keys(list), (name) => name.toLowerCase());
  return (key, held) => {
    const tags = spellings.get(key)?.flatMap((name) => list[name] ?? []);
    return held.tags === (tags && setFingerprint(tags));
  };
}

function agreesWithChecks(checks: readonly Check[], output: boolean): MatchesKnown {
  const ofServices = groupBy(checks, (check) => (check.ServiceID ? check.ServiceName.toLowerCase() : ""));
  const ofNodes = new Map<string, string>();
  for (const [node, own] of groupBy(ofServices.get("") ?? [], ({ Node }) => Node)) {
    ofNodes.set(node, checksFingerprint(own, output));
  }
  return (key, held) =>
    held.checks === checksFingerprint(ofServices.get(key) ?? [], output) &&
    everyNode(held, "checks", ofNodes);
}

function agreesWithNodes(nodes: readonly Node[]): MatchesKnown {
  const records = new Map(nodes.map((node) => [node.Node, nodeFingerprint(node)]));
  return (_key, held) => everyNode(held, "record", records);
}

export interface ListWatchListener {
  onList(answer: TimedResult<ServiceList>): void;
  /** A feed says something else of this service than what is held. */
  onDisagreement(service: FollowedService): void;
  /** Some instance has changed, and no feed says which. */
  onUnlocatedChange(): void;
  /** A feed may have missed changes: it failed for so long, or its index fell. */
  onGap(lastedMs: number): void;
  /** Each feed has answered or failed once. */
  onStarted(): void;
}

interface ListWatch {
  state: "starting" | "live" | "failing";
  latest?: { readonly agrees: MatchesKnown; readonly at: number };
}

/**
 * Three blocking queries that cover a whole datacenter: the lists of services, of checks and of nodes. Between them
 * they show which service a change of health, tags or nodes belongs to. They do not show ports and addresses, nor
 * instances without checks: such a change only raises the index of the list of services.
 */
export class ListWatches {
  /** The names of the nodes, once they are known. */
  nodes: ReadonlySet<string> | undefined;
  /** The highest index of any feed, and when any last answered. */
  lastAnswer: LastAnswer | undefined;
  readonly #scope: DatacenterContext;
  readonly #listener: ListWatchListener;
  readonly #feeds: ListWatch[] = [];

  constructor(scope: DatacenterContext, listener: ListWatchListener) {
    const { registry, options } = scope;
    this.#scope = scope;
    this.#listener = listener;
    this.#follow(
      (query) => registry.services(query),
      agreesWithList,
      (answer, moved) => {
        if (moved) listener.onUnlocatedChange();
        listener.onList(answer);
      },
    );
    this.#follow(
      (query) => registry.checks("any", query),
      (checks) => agreesWithChecks(checks, options.output ?? false),
    );
    this.#follow(
      (query) => registry.nodes(query),
      agreesWithNodes,
      ({ value }) => {
        const known = this.nodes;
        this.nodes = new Set(value.map(({ Node }) => Node));
        // A scan of the nodes for a new instance may have begun before its node was known.
        if (known && value.some(({ Node }) => !known.has(Node))) listener.onUnlocatedChange();
      },
    );
  }

  get started(): boolean {
    return this.#feeds.every(({ state }) => state !== "starting");
  }

  /** Whether every change will be reported, one way or the other. */
  get live(): boolean {
    return this.#feeds.every(({ state }) => state === "live");
  }

  /** Whether a feed has answered since this time and disagrees. If that was during a read, either may be the newer. */
  disagreeSince(time: number, { key, held }: FollowedService): boolean {
    return this.#feeds.some(({ latest }) => held && latest && latest.at >= time && !latest.agrees(key, held));
  }

  #follow<T extends object>(
    read: Read<T>,
    compare: (value: T) => MatchesKnown,
    then?: (answer: TimedResult<T>, moved: boolean) => void,
  ): void {
    const { queries, services, signal, options } = this.#scope;
    const feed: ListWatch = { state: "starting" };
    this.#feeds.push(feed);
    const records = new TokenBucket(RECORDS_PER_SECOND, 2 * RECORDS_PER_SECOND);
    let lastIndex: bigint | undefined;
    let failedAt: number | undefined;
    const enter = (state: ListWatch["state"]): void => {
      const wasStarted = this.started;
      feed.state = state;
      if (!wasStarted && this.started) this.#listener.onStarted();
    };
    queries.block(read, {
      signal,
      staleAtFirst: options.lacks !== undefined,
      pace: ({ value }) => records.take(signal, Math.min(Object.keys(value).length, RECORDS_PER_SECOND / 2)),
      onAnswer: (answer) => {
        const { value, index } = answer;
        const agrees = compare(value);
        const at = performance.now();
        const highest = this.lastAnswer?.index ?? 0n;
        this.lastAnswer = { index: index > highest ? index : highest, at };
        feed.latest = { agrees, at };
        for (const service of services.values()) {
          const { key, held, reading } = service;
          if (held && !reading && !agrees(key, held)) this.#listener.onDisagreement(service);
        }
        if (failedAt !== undefined) this.#listener.onGap(at - failedAt);
        else if (index < (lastIndex ?? 0n)) this.#listener.onGap(0);
        // An index of 0 says nothing of whether something has changed.
        const moved = index !== lastIndex || index === 0n;
        failedAt = undefined;
        lastIndex = index;
        then?.(answer, moved);
        enter("live");
      },
      onError: (error) => {
        failedAt = isRefusal(error) ? performance.now() : (failedAt ?? performance.now());
        enter("failing");
        this.#listener.onUnlocatedChange();
      },
    });
  }
}
