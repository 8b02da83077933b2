import type { Log } from "../util/log.js";
import { contained } from "./contain.js";
import type { Handler } from "./exchange.js";
import type { Metrics } from "./metrics.js";
import type { Plan } from "./plan.js";
import type { Route } from "./routing/route.js";
import type { ApplicationEntry } from "./snapshot.js";
import type { ChainContext, StageDefinition } from "./stage.js";
import type { StageStates } from "./states.js";
import type { Pool, Pools } from "./upstream/pools.js";

/** The parts of a worker that outlive snapshots. */
export interface WorkerParts {
  readonly log: Log;
  readonly metrics: Metrics;
  readonly pools: Pools;
  readonly states: StageStates;
}

/** An application's stages, composed into one handler. */
export interface Chain {
  readonly handler: Handler;
  /** The pools that its stages hold. It serves a later snapshot too, if that gives these entries the same pools. */
  readonly pools: readonly (readonly [ApplicationEntry, Pool])[];
}

const PAST_THE_END: Handler = () => {
  throw new Error("no stage answered the request");
};

/** The states of the route's stages must have been opened. */
export function composeChain(route: Route, plan: Plan, { log, metrics, pools, states }: WorkerParts): Chain {
  const held = new Map<ApplicationEntry, Pool>();
  const shared = { settings: plan.settings, metrics: metrics.application(route.entry.name), log };

  function poolOf({ entry }: Route): Pool {
    const pool = held.get(entry) ?? pools.poolFor(entry);
    held.set(entry, pool);
    return pool;
  }

  function compose(route: Route, after?: StageDefinition): Handler {
    return plan.stagesOf(route.entry, after).reduceRight((next, { stage, options }) => {
      const context: ChainContext = {
        ...shared,
        route,
        pool: () => poolOf(route),
        restFor: (branch) => compose(branch, stage),
      };
      return contained(stage.create(options, states.get(stage), context)(next), log);
    }, PAST_THE_END);
  }

  return { handler: compose(route), pools: [...held] };
}
