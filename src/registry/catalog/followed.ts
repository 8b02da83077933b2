import type { ServiceHealth } from "../model.js";
import { checksPrint, groupBy, instancesPrint, nodePrint, sameHealth, setPrint } from "./compare.js";

/** The last answer for a service, as prints that the feeds can be compared with. */
export interface Held {
  readonly entries: readonly ServiceHealth[];
  /** The union of the instances' tags; absent if there is no instance. */
  readonly tags: string | undefined;
  readonly checks: string;
  readonly nodes: ReadonlyMap<string, { record: string; checks: string; instances: string }>;
}

/** The prints are made when a feed first asks for them; a service with a query of its own never needs them. */
function hold(entries: readonly ServiceHealth[], output: boolean): Held {
  let made: Held | undefined;
  const prints = (): Held => {
    made ??= printsOf(entries, output);
    return made;
  };
  return {
    entries,
    get tags() {
      return prints().tags;
    },
    get checks() {
      return prints().checks;
    },
    get nodes() {
      return prints().nodes;
    },
  };
}

function printsOf(entries: readonly ServiceHealth[], output: boolean): Held {
  const checks = (of: readonly ServiceHealth[], own: boolean): string =>
    checksPrint(
      of.flatMap(({ Checks }) => Checks.filter(({ ServiceID }) => Boolean(ServiceID) === own)),
      output,
    );
  const nodes = new Map<string, { record: string; checks: string; instances: string }>();
  for (const [name, here] of groupBy(entries, ({ Node }) => Node.Node)) {
    const [first] = here as [ServiceHealth];
    const instances = instancesPrint(here.map(({ Service }) => Service));
    nodes.set(name, { record: nodePrint(first.Node), checks: checks([first], false), instances });
  }
  const tags =
    entries.length > 0 ? setPrint(entries.flatMap(({ Service }) => Service.Tags ?? [])) : undefined;
  return { entries, tags, checks: checks(entries, true), nodes };
}

/** One wanted service in one datacenter. */
export class Followed {
  /** In lower case. */
  readonly key: string;
  /** Each spelling that is wanted, and whether the listener has had `held` under it. */
  spellings = new Map<string, boolean>();
  held: Held | undefined;
  /** A fetch is due and has not begun, so it will see whatever has happened by now. */
  due = false;
  fetching = false;
  /** When the last fetch began, by `performance.now()`. */
  fetchedAt = -Infinity;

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

  accept(entries: readonly ServiceHealth[], output: boolean): void {
    if (this.held && sameHealth(this.held.entries, entries, output)) return;
    this.held = hold(entries, output);
    for (const name of this.spellings.keys()) this.spellings.set(name, false);
  }
}
