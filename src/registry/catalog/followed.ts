import type { ServiceHealth } from "../model.js";
import {
  checksFingerprint,
  groupBy,
  instancesFingerprint,
  nodeFingerprint,
  sameHealth,
  setFingerprint,
} from "./compare.js";

/** The last answer for a service, with fingerprints that the feeds can be compared with. */
export interface KnownHealth {
  readonly entries: readonly ServiceHealth[];
  /** The union of the instances' tags; absent if there is no instance. */
  readonly tags: string | undefined;
  readonly checks: string;
  readonly nodes: ReadonlyMap<string, { record: string; checks: string; instances: string }>;
}

/** The fingerprints are made when a feed first asks for them; a service with a query of its own never needs them. */
function hold(entries: readonly ServiceHealth[], output: boolean): KnownHealth {
  let made: KnownHealth | undefined;
  const fingerprints = (): KnownHealth => {
    made ??= fingerprintsOf(entries, output);
    return made;
  };
  return {
    entries,
    get tags() {
      return fingerprints().tags;
    },
    get checks() {
      return fingerprints().checks;
    },
    get nodes() {
      return fingerprints().nodes;
    },
  };
}

function fingerprintsOf(entries: readonly ServiceHealth[], output: boolean): KnownHealth {
  const checks = (of: readonly ServiceHealth[], own: boolean): string =>
    checksFingerprint(
      of.flatMap(({ Checks }) => Checks.filter(({ ServiceID }) => Boolean(ServiceID) === own)),
      output,
    );
  const nodes = new Map<string, { record: string; checks: string; instances: string }>();
  for (const [name, here] of groupBy(entries, ({ Node }) => Node.Node)) {
    const [first] = here as [ServiceHealth];
    const instances = instancesFingerprint(here.map(({ Service }) => Service));
    nodes.set(name, { record: nodeFingerprint(first.Node), checks: checks([first], false), instances });
  }
  const tags =
    entries.length > 0 ? setFingerprint(entries.flatMap(({ Service }) => Service.Tags ?? [])) : undefined;
  return { entries, tags, checks: checks(entries, true), nodes };
}

/** One wanted service in one datacenter. Times are by `performance.now()`. */
export class FollowedService {
  /** In lower case. */
  readonly key: string;
  /** Each spelling that is wanted, and whether the listener has had `held` under it. */
  spellings = new Map<string, boolean>();
  /** Above 0 while it has traffic. */
  load = 0;

  held: KnownHealth | undefined;
  /** The index of the last answer, and when that answer came. */
  index = 0n;
  answeredAt = -Infinity;
  /** Every change before this time is in `held`. */
  confirmedAt = -Infinity;
  /** Since when `held` may be out of date. Undefined while it is known to be current. */
  staleSince: number | undefined;

  /** Its own blocking query, if it has one. It is `live` from an answer until a failure. */
  watch: { readonly stop: AbortController; live: boolean } | undefined;
  /** A read from the servers has been asked for and has not begun, so it will see whatever has happened by now. */
  due = false;
  reading = false;
  /** When the last read from the servers began. */
  readAt = -Infinity;
  /** How often a feed has disagreed with `held` since `held` last changed. */
  disagreements = 0;

  constructor(key: string) {
    this.key = key;
  }

  /** As it is wanted, for registries that mind the case. */
  get name(): string {
    return this.spellings.keys().next().value ?? this.key;
  }

  spell(names: readonly string[]): void {
    this.spellings = new Map(names.map((name) => [name, this.spellings.get(name) ?? false]));
  }

  /** Tells whether the entries differ from those that were held. */
  take(entries: readonly ServiceHealth[], index: bigint, output: boolean): boolean {
    const changed = !this.held || !sameHealth(this.held.entries, entries, output);
    if (changed || index !== this.index) this.held = hold(entries, output);
    this.index = index;
    this.answeredAt = performance.now();
    if (!changed) return false;
    this.disagreements = 0;
    for (const name of this.spellings.keys()) this.spellings.set(name, false);
    return true;
  }
}
