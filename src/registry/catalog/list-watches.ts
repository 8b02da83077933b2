import { TokenBucket } from "../../util/backoff.js";
import type { LastAnswer } from "../index-probe.js";
import type { Check, Node } from "../model.js";
import { isRefusal, type Read } from "../port.js";
import { checksFingerprint, groupBy, nodeFingerprint, setFingerprint } from "./compare.js";
import type { TimedResult } from "./datacenter-client.js";
import type { DatacenterContext } from "./fetcher.js";
import type { FollowedService, KnownHealth } from "./followed.js";
import type { ServiceList } from "./types.js";

/**
 * Each answer contains the whole list. So a long list that keeps changing is asked for less often, but still twice a
 * second.
 */
const RECORDS_PER_SECOND = 5000;

/**
 * Tells whether a list matches what is known of a service. The list is compared with what is known, and not with its
 * own previous answer, because a read of the service may have seen a short-lived state that the list never showed.
 */
type MatchesKnown = (service: FollowedService, known: KnownHealth) => boolean;

function everyNode(
  known: KnownHealth,
  part: "record" | "checks",
  fingerprints: ReadonlyMap<string, string>,
): boolean {
  for (const [name, node] of known.nodes) if (node[part] !== (fingerprints.get(name) ?? "")) return false;
  return true;
}

function matchesList(list: ServiceList): MatchesKnown {
  const spellings = groupBy(Object.keys(list), (name) => name.toLowerCase());
  return ({ key, connect }, known) => {
    // The list does not say whose sidecar a service is. A change to one raises its index, and the poller finds it.
    if (connect) return true;
    const tags = spellings.get(key)?.flatMap((name) => list[name] ?? []);
    return known.tags === (tags && setFingerprint(tags));
  };
}

function matchesChecks(checks: readonly Check[], output: boolean): MatchesKnown {
  const ofServices = groupBy(checks, (check) => (check.ServiceID ? check.ServiceName.toLowerCase() : ""));
  const ofNodes = new Map<string, string>();
  for (const [node, own] of groupBy(ofServices.get("") ?? [], ({ Node }) => Node)) {
    ofNodes.set(node, checksFingerprint(own, output));
  }
  // Sidecars of several services may share a name, so their checks are picked instance by instance.
  const ofSidecars = ({ entries }: KnownHealth): Check[] =>
    entries.flatMap(({ Node, Service }) =>
      (ofServices.get(Service.Service.toLowerCase()) ?? []).filter(
        (check) => check.ServiceID === Service.ID && check.Node === Node.Node,
      ),
    );
  return ({ key, connect }, known) =>
    known.checks === checksFingerprint(connect ? ofSidecars(known) : (ofServices.get(key) ?? []), output) &&
    everyNode(known, "checks", ofNodes);
}

function matchesNodes(nodes: readonly Node[]): MatchesKnown {
  const records = new Map(nodes.map((node) => [node.Node, nodeFingerprint(node)]));
  return (_service, known) => everyNode(known, "record", records);
}

export interface ListWatchListener {
  onList(answer: TimedResult<ServiceList>): void;
  /** A list does not match what is known of this service. */
  onMismatch(service: FollowedService): void;
  /** Some instance may have changed, and the lists do not show which service it belongs to. */
  onAnyServiceChanged(): void;
  /** A list watch may have missed changes, because it failed for `lastedMs` or because its index went down. */
  onGap(lastedMs: number): void;
  /** Each list watch has had its first answer or its first failure. */
  onStarted(): void;
}

interface ListWatch {
  state: "starting" | "live" | "failing";
  latest?: { readonly matches: MatchesKnown; readonly at: number };
}

/**
 * Three blocking queries that cover a whole datacenter: on the lists of services, of checks and of nodes. Together
 * they show which service a change of health, tags or nodes belongs to.
 *
 * The lists do not contain ports and addresses, nor instances without checks. A change to those only raises the
 * index of the list of services, and the poller has to find the service.
 */
export class ListWatches {
  /** The names of the nodes, once they are known. */
  nodes: ReadonlySet<string> | undefined;
  /** The highest index among the three lists, and the time of the latest answer. */
  lastAnswer: LastAnswer | undefined;
  readonly #context: DatacenterContext;
  readonly #listener: ListWatchListener;
  readonly #watches: ListWatch[] = [];

  constructor(context: DatacenterContext, listener: ListWatchListener) {
    const { registry, options } = context;
    this.#context = context;
    this.#listener = listener;
    this.#follow(
      (query) => registry.services(query),
      matchesList,
      (answer, moved) => {
        if (moved) listener.onAnyServiceChanged();
        listener.onList(answer);
      },
    );
    this.#follow(
      (query) => registry.checks("any", query),
      (checks) => matchesChecks(checks, options.output ?? false),
    );
    this.#follow(
      (query) => registry.nodes(query),
      matchesNodes,
      ({ value }) => {
        const before = this.nodes;
        this.nodes = new Set(value.map(({ Node }) => Node));
        // A node scan that began before this node was known would miss the instances on it, so another one is
        // needed.
        if (before && value.some(({ Node }) => !before.has(Node))) listener.onAnyServiceChanged();
      },
    );
  }

  get started(): boolean {
    return this.#watches.every(({ state }) => state !== "starting");
  }

  /** Whether all three queries work, so that every change is reported, with or without its service. */
  get live(): boolean {
    return this.#watches.every(({ state }) => state === "live");
  }

  /**
   * Whether a list that arrived since `time` does not match the service. If it arrived while the service was being
   * read, there is no telling which of the two is newer.
   */
  mismatchSince(time: number, service: FollowedService): boolean {
    const { known } = service;
    return this.#watches.some(
      ({ latest }) => known && latest && latest.at >= time && !latest.matches(service, known),
    );
  }

  #follow<T extends object>(
    read: Read<T>,
    compare: (value: T) => MatchesKnown,
    then?: (answer: TimedResult<T>, moved: boolean) => void,
  ): void {
    const { client, services, signal, options } = this.#context;
    const watch: ListWatch = { state: "starting" };
    this.#watches.push(watch);
    const records = new TokenBucket(RECORDS_PER_SECOND, 2 * RECORDS_PER_SECOND);
    let lastIndex: bigint | undefined;
    let failedAt: number | undefined;
    const enter = (state: ListWatch["state"]): void => {
      const wasStarted = this.started;
      watch.state = state;
      if (!wasStarted && this.started) this.#listener.onStarted();
    };
    client.block(read, {
      signal,
      staleAtFirst: options.lacks !== undefined,
      pace: ({ value }) => records.take(signal, Math.min(Object.keys(value).length, RECORDS_PER_SECOND / 2)),
      onAnswer: (answer) => {
        const { value, index } = answer;
        const matches = compare(value);
        const at = performance.now();
        const highest = this.lastAnswer?.index ?? 0n;
        this.lastAnswer = { index: index > highest ? index : highest, at };
        watch.latest = { matches, at };
        for (const service of services.values()) {
          const { known, reading } = service;
          if (known && !reading && !matches(service, known)) this.#listener.onMismatch(service);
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
        this.#listener.onAnyServiceChanged();
      },
    });
  }
}
