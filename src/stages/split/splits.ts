import type { Stage } from "../../gateway/exchange.js";
import type { ChainContext, Compiled, StateHooks } from "../../gateway/stage.js";
import type { SplitPart } from "./config.js";
import { Split } from "./split.js";

/** Next to nothing. At 0 a part could not stand in for the others. */
const STANDBY_WEIGHT = 1e-12;

/** One worker's splits. Each takes over from its predecessor, or frequent reloads would starve the small parts. */
export class Splits implements StateHooks {
  readonly #byApplication = new Map<string, Split>();

  stage(configured: readonly SplitPart[], { route, restFor, poolOf }: ChainContext): Stage {
    const { name: application } = route.entry;
    const before = this.#byApplication.get(application);
    const parts = configured.map(({ name, weight, followsInstances }, index) => {
      const branch = route.branches[index];
      const pool = branch && poolOf(branch);
      if (!branch || !pool) throw new Error(`the part ${JSON.stringify(name)} has no backend`);
      const part = { name, weight, pool, handler: restFor(branch), credit: before?.creditOf(name) ?? 0 };
      if (!followsInstances) return part;
      return {
        ...part,
        get weight(): number {
          return pool.partWeight || STANDBY_WEIGHT;
        },
      };
    });
    const split = new Split(
      parts,
      configured[0]?.followsInstances && configured[0].backend.balance === "hash",
    );
    this.#byApplication.set(application, split);
    return () => (exchange, reply) => split.handle(exchange, reply);
  }

  configure({ table }: Compiled): void {
    const inUse = new Set(table.routes.flatMap(({ entry }) => (entry.branches ? entry.name : [])));
    for (const name of this.#byApplication.keys()) if (!inUse.has(name)) this.#byApplication.delete(name);
  }
}
