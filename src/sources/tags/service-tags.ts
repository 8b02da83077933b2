import { messageOf } from "../../util/log.js";
import type { RegisteredInstance } from "../instances.js";
import type { Dialect, TagDefinition, TagProblem } from "./dialect.js";
import { excessOf, MAX_DEFINITIONS, MAX_PROBLEMS, nameOfTag, shortened } from "./limits.js";
import { Ballot, type DefinitionVersion } from "./votes.js";

export type DefinitionVersions<Value> = ReadonlyMap<string, DefinitionVersion<Value>>;

/** What one list of tags says. */
interface TagReading<Value> {
  readonly versions: DefinitionVersions<Value>;
  readonly problem?: TagProblem | undefined;
  /** A canary that carries no tag of the dialect. It serves the routes of the others. */
  readonly isBareCanary?: boolean;
}

export interface ReadingRules<Value> {
  readonly dialect: Dialect<Value>;
  isCanary(tags: readonly string[]): boolean;
}

const versionsOf = <Value>(definitions: readonly TagDefinition<Value>[]): DefinitionVersions<Value> =>
  new Map(
    definitions.map(({ key, value, guards = 0, isWeak = false }) => [
      key,
      { value, json: JSON.stringify(value) ?? "", guards, isWeak },
    ]),
  );

const areAlike = <Value>(a: DefinitionVersions<Value>, b: DefinitionVersions<Value>): boolean =>
  a.size === b.size && [...a].every(([key, { json }]) => b.get(key)?.json === json);

const identityOf = ({ node, id }: RegisteredInstance): string => `${node}\n${id}`;

function readTags<Value>(
  { dialect, isCanary }: ReadingRules<Value>,
  service: string,
  tags: readonly string[],
): TagReading<Value> {
  const own = tags.filter((tag) => dialect.owns?.(tag) ?? true);
  const unread = (fault: Pick<TagProblem, "tag" | "message">): TagReading<Value> => {
    const problem: TagProblem = { severity: "error", service, ...fault };
    const standIn = dialect.unread?.(service, problem);
    return standIn ? { versions: versionsOf(standIn) } : { versions: new Map(), problem };
  };
  const excess = excessOf(own);
  if (excess) return unread(excess);
  const tag = nameOfTag(own.at(-1) ?? "");
  try {
    const definitions = dialect.read(service, tags);
    if (definitions.length > MAX_DEFINITIONS) {
      return unread({ tag, message: `the tags define more than ${MAX_DEFINITIONS} routes and their parts` });
    }
    const versions = versionsOf(definitions);
    return {
      versions,
      isBareCanary: isCanary(tags) && areAlike(versions, versionsOf(dialect.read(service, []))),
    };
  } catch (error) {
    return unread({ tag, message: `the tags cannot be read: ${messageOf(error)}` });
  }
}

/** A bare canary serves all of `keys`. */
function countByKey<Value>(
  readings: readonly TagReading<Value>[],
  keys: readonly string[],
): Map<string, number> {
  const canaries = readings.filter(({ isBareCanary }) => isBareCanary).length;
  const counts = new Map(canaries > 0 ? keys.map((key) => [key, canaries]) : []);
  for (const { versions } of readings.filter(({ isBareCanary }) => !isBareCanary))
    for (const key of versions.keys()) counts.set(key, (counts.get(key) ?? 0) + 1);
  return counts;
}

/** What the instances of one service define in one dialect, after their vote. */
export class ServiceTags<Value> {
  /** Consul takes names that differ in case for one service. This is the first of them. */
  name = "";
  inForce: DefinitionVersions<Value> = new Map();
  /** How many instances serve each key, if the dialect says which do. */
  serving: ReadonlyMap<string, number> = new Map();
  problems: readonly TagProblem[] = [];
  #readings = new Map<string, TagReading<Value>>();
  /** The instances whose vote led to `inForce`. */
  #voters = new Set<string>();

  /** Whether all instances that defined something have left. Otherwise they may only have changed their tags. */
  isDeserted(instances: readonly RegisteredInstance[]): boolean {
    return this.#voters.size > 0 && !instances.some((instance) => this.#voters.has(identityOf(instance)));
  }

  /**
   * Takes all instances, of which there is at least one. It reads only the lists of tags that are new. Returns false,
   * and keeps what is in force, if those that defined it have left and none of the others defines anything yet.
   */
  vote(instances: readonly RegisteredInstance[], rules: ReadingRules<Value>): boolean {
    const [name = ""] = instances.map(({ service }) => service).sort();
    const known = name === this.name ? this.#readings : undefined;
    this.name = name;
    this.#readings = new Map();
    const ballots = new Map<string, Ballot<Value>>();
    const unadmitted: TagProblem[] = [];
    const serving: TagReading<Value>[] = [];
    const voters = new Set<string>();
    const ready = new Set<string>();
    for (const instance of instances) {
      const tags = rules.dialect.admit?.(instance) ?? instance.tags;
      if ("message" in tags) {
        unadmitted.push(tags);
        continue;
      }
      const text = JSON.stringify(tags);
      const reading = this.#readings.get(text) ?? known?.get(text) ?? readTags(rules, name, tags);
      this.#readings.set(text, reading);
      if (rules.dialect.serves?.(instance)) serving.push(reading);
      for (const [key, version] of reading.isBareCanary ? [] : reading.versions) {
        const ballot = ballots.get(key) ?? new Ballot<Value>();
        ballots.set(key, ballot);
        ballot.add(version, instance.out === undefined);
        if (instance.health !== "critical") ready.add(key);
      }
      if (!reading.isBareCanary && reading.versions.size > 0) voters.add(identityOf(instance));
    }
    this.serving = countByKey(serving, [...this.inForce.keys(), ...ballots.keys()]);
    const readings = [...this.#readings.values()];
    // Canaries that are left alone go on serving the routes of those that have gone.
    if (readings.length > 0 && readings.every(({ isBareCanary }) => isBareCanary)) return true;
    if (voters.size === 0 && this.isDeserted(instances)) return readings.some((each) => each.isBareCanary);

    // A route that only starting instances bring could answer nothing but 503, to requests that the others serve.
    if ([...this.inForce.keys()].some((key) => ready.has(key)))
      for (const key of ballots.keys()) if (!ready.has(key) && !this.inForce.has(key)) ballots.delete(key);

    const inForce = new Map<string, DefinitionVersion<Value>>();
    const problems = readings
      .flatMap(({ problem }) => problem ?? [])
      .concat(unadmitted.slice(0, MAX_PROBLEMS));
    // Each instance may bring keys of its own. Those in force come first, so that a flood removes no route.
    const ranked = [...ballots].sort(
      ([a], [b]) => Number(this.inForce.has(b)) - Number(this.inForce.has(a)) || (a < b ? -1 : 1),
    );
    const [excess] = ranked.splice(2 * MAX_DEFINITIONS);
    if (excess) {
      const message = `the instances together define more than ${2 * MAX_DEFINITIONS} routes and their parts; the rest are left out`;
      problems.push({ severity: "error", service: name, tag: shortened(excess[0]), message });
    }
    for (const [key, ballot] of ranked) {
      const winner = ballot.winner(this.inForce.get(key));
      if (winner) inForce.set(key, winner);
      if (!ballot.isContested) continue;
      const message = "the instances disagree on it; the version that most healthy ones carry holds";
      problems.push({ severity: "warning", service: name, tag: shortened(key), message });
    }
    this.inForce = inForce;
    this.problems = problems;
    this.#voters = voters;
    return true;
  }

  /** For another dialect, or the same with other settings. What is in force still wins a tie. */
  forgetReadings(): void {
    this.#readings = new Map();
  }
}
