import type { Log } from "../util/log.js";
import { contained } from "./contain.js";
import type { Handler, Stage } from "./exchange.js";
import type { ApplicationMetrics, Metrics } from "./metrics.js";
import type { Plan } from "./plan.js";
import { branchTarget } from "./routing/branch-target.js";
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
  readonly composed: ComposedStages;
}

/** An application as one worker serves it. */
export interface Chain {
  /** Its stages, composed into one. */
  readonly handler: Handler;
  readonly metrics: ApplicationMetrics;
  readonly pool: Pool | undefined;
  /** The pools of all its backends. It serves a later snapshot too, if that gives these entries the same ones. */
  readonly pools: readonly (readonly [ApplicationEntry, Pool | undefined])[];
}

const PAST_THE_END: Handler = () => {
  throw new Error("no stage answered the request");
};

/**
 * The handler for each stage in front of each `next`. Applications whose definitions give the same stages so share
 * one handler, which stays in the processor's cache however many routes there are.
 */
export type ComposedStages = WeakMap<Handler, WeakMap<Stage, Handler>>;

function inFrontOf(next: Handler, stage: Stage, { composed, log }: WorkerParts): Handler {
  const byStage = composed.get(next) ?? new WeakMap<Stage, Handler>();
  const handler = byStage.get(stage) ?? contained(stage(next), log);
  composed.set(next, byStage.set(stage, handler));
  return handler;
}

/** The states of the route's stages must have been opened. */
export function composeChain(route: Route, plan: Plan, parts: WorkerParts): Chain {
  const { log, pools, states } = parts;
  const metrics = parts.metrics.application(route.entry.name);
  const pool = pools.poolFor(route.entry);
  const held: [ApplicationEntry, Pool | undefined][] = [[route.entry, pool]];
  const poolOf = (branch: Route): Pool | undefined => pools.poolFor(branch.entry);

  function compose(route: Route, after?: StageDefinition): Handler {
    return plan.stagesOf(route.entry, after).reduceRight((next, { stage, options, step }) => {
      const restFor = (branch: Route): Handler => enter(branch, compose(branch, stage));
      const context: ChainContext = { route, step, settings: plan.settings, log, restFor, poolOf };
      return inFrontOf(next, stage.create(options, states.get(stage), context), parts);
    }, PAST_THE_END);
  }

  function enter(branch: Route, rest: Handler): Handler {
    const branchPool = poolOf(branch);
    held.push([branch.entry, branchPool]);
    return (exchange, reply) => {
      const asked = exchange.rewrittenTarget ?? exchange.request.target;
      exchange.upstreamTarget = branchTarget(branch, exchange.upstreamTarget, asked);
      exchange.route = branch;
      exchange.pool = branchPool;
      return rest(exchange, reply);
    };
  }

  return { handler: compose(route), metrics, pool, pools: held };
}
