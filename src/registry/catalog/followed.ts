import type { ServiceHealth } from "../model.js";
import { type Query, type QueryResult, type Registry, RegistryError } from "../port.js";
import {
  checksFingerprint,
  groupBy,
  instancesFingerprint,
  nodeFingerprint,
  sameHealth,
  setFingerprint,
} from "./compare.js";
import type { WantedService } from "./types.js";

/** No name in lower case can begin with the prefix that sets a service's sidecars apart from its instances. */
export const followedKey = ({ name, connect }: WantedService): string =>
  `${connect ? "CONNECT " : ""}${name.toLowerCase()}`;

/**
 * The last answer for a service, with fingerprints for comparing it with the lists of services, checks and nodes.
 */
export interface KnownHealth {
  readonly entries: readonly ServiceHealth[];
  /** The union of the instances' tags; absent if there is no instance. */
  readonly tags: string | undefined;
  readonly checks: string;
  readonly nodes: ReadonlyMap<string, { record: string; checks: string; instances: string }>;
}

/** The fingerprints are made on first use, because a datacenter without list watches never needs them. */
function withFingerprints(entries: readonly ServiceHealth[], output: boolean): KnownHealth {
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
  /** Its `followedKey`. */
  readonly key: string;
  /** Whether the entries are the service's sidecars, which are registered under names of their own. */
  readonly connect: boolean;
  /**
   * Each spelling of the name that is wanted (Consul ignores case), and whether `known` has been reported under it.
   */
  spellings = new Map<string, boolean>();
  /** Above 0 while it has traffic. */
  load = 0;

  known: KnownHealth | undefined;
  /** The index of the last answer, and when that answer came. */
  index = 0n;
  answeredAt = -Infinity;
  /** `known` includes every change that happened before this time. */
  confirmedAt = -Infinity;
  /** Since when `known` may be out of date. Undefined while it is known to be current. */
  staleSince: number | undefined;

  /** The service's own blocking query, if it has one. `live` is true after an answer, and false after a failure. */
  watch: { readonly stop: AbortController; live: boolean } | undefined;
  /** A read from the servers has been requested but has not begun, so it will see every change up to now. */
  readPending = false;
  reading = false;
  /** When the last read from the servers began. */
  readAt = -Infinity;
  /** How often a list has failed to match `known` since `known` last changed. */
  mismatches = 0;

  constructor(key: string, connect = false) {
    this.key = key;
    this.connect = connect;
  }

  read(registry: Registry, query: Query): Promise<QueryResult<readonly ServiceHealth[]>> {
    if (!this.connect) return registry.health(this.name, query);
    return (
      registry.mesh?.health(this.name, query) ??
      Promise.reject(new RegistryError(`${registry.name} has no mesh`, 501))
    );
  }

  /** The name as it was spelled when it was wanted, for registries in which case matters. */
  get name(): string {
    return this.spellings.keys().next().value ?? this.key;
  }

  setSpellings(names: readonly string[]): void {
    this.spellings = new Map(names.map((name) => [name, this.spellings.get(name) ?? false]));
  }

  /** Stores an answer. Returns true if its entries differ from the previous ones. */
  update(entries: readonly ServiceHealth[], index: bigint, output: boolean): boolean {
    const changed = !this.known || !sameHealth(this.known.entries, entries, output);
    if (changed || index !== this.index) this.known = withFingerprints(entries, output);
    this.index = index;
    this.answeredAt = performance.now();
    if (!changed) return false;
    this.mismatches = 0;
    for (const name of this.spellings.keys()) this.spellings.set(name, false);
    return true;
  }
}
