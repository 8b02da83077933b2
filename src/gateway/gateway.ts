import { isDeepStrictEqual } from "node:util";
import type { ChallengeAnswers } from "../acme/challenge.js";
import type { RequestHandler } from "../http/message.js";
import type { CountInGateway } from "../store/fallback.js";
import type { Store } from "../store/port.js";
import type { Log } from "../util/log.js";
import { failure } from "./answers.js";
import { type Chain, composeChain, type WorkerParts } from "./chain.js";
import { dispatcher } from "./dispatch.js";
import { loopWarner } from "./headers/hops.js";
import { withHttpChallenges } from "./http-challenges.js";
import type { SendLogs } from "./logs/outbox.js";
import { RequestLog } from "./logs/request-log.js";
import type { Metrics } from "./metrics.js";
import { Plan } from "./plan.js";
import { newRequestId } from "./request-ids.js";
import type { Route } from "./routing/route.js";
import { RouteTable } from "./routing/table.js";
import type { ApplicationEntry, Settings, Snapshot, Update } from "./snapshot.js";
import type { StageDefinition } from "./stage.js";
import { StageStates } from "./states.js";
import type { TcpRouter } from "./tcp/router.js";
import type { TracingSettings } from "./tracing/settings.js";
import type { SpanBuffer } from "./tracing/span-buffer.js";
import type { Tracer } from "./tracing/tracer.js";
import { type PoolStatus, Pools } from "./upstream/pools.js";

/** What the data plane is given by the process that it runs in. */
export interface GatewayDependencies {
  /** Outermost first. */
  readonly stages: readonly StageDefinition[];
  readonly log: Log;
  readonly metrics: Metrics;
  readonly store: Store;
  readonly sendLogs: SendLogs;
  readonly challenges?: ChallengeAnswers;
  /** Absent where there is only this worker. */
  readonly countInGateway?: CountInGateway | undefined;
}

/** The data plane: it compiles snapshots into route tables, and serves requests by the latest. */
export class Gateway {
  /** Loaded for the first snapshot that has TCP routes. */
  tcp: TcpRouter | undefined;
  readonly #stages: readonly StageDefinition[];
  readonly #parts: WorkerParts;
  readonly #requestLog: RequestLog;
  readonly #challenges: ChallengeAnswers | undefined;
  readonly #onLoop: ReturnType<typeof loopWarner>;
  #dispatch: RequestHandler = (_request, respond) =>
    respond(failure(newRequestId(), "upstream_unavailable", "the gateway has no routes yet"));
  /** Good for as long as `#settings` stay the same. */
  #chains = new WeakMap<ApplicationEntry, Chain>();
  #settings: Settings | undefined;
  #tracer: Tracer | undefined;
  #spans: SpanBuffer | undefined;
  #applying: Promise<unknown> = Promise.resolve();

  constructor({ stages, log, metrics, store, sendLogs, challenges, countInGateway }: GatewayDependencies) {
    this.#stages = stages;
    this.#challenges = challenges;
    this.#requestLog = new RequestLog(sendLogs);
    this.#parts = {
      log,
      metrics,
      composed: new WeakMap(),
      pools: new Pools(log),
      states: new StageStates(log, store, countInGateway, this.#requestLog.audit),
    };
    this.#onLoop = loopWarner(log);
  }

  readonly handle: RequestHandler = (request, respond) => this.#dispatch(request, respond);

  /** Whether a stage has asked for the store. */
  get usesStore(): boolean {
    return this.#parts.states.usesStore;
  }

  /** Updates take effect in the order given, even if one has to wait for a stage's code to load. */
  apply(update: Update): Promise<void> {
    const applied = this.#applying.then(() => this.#apply(update));
    this.#applying = applied.catch(() => {});
    return applied;
  }

  describePools(applications?: readonly string[]): PoolStatus[] {
    return this.#parts.pools.describe(applications);
  }

  async close(): Promise<void> {
    await this.#applying;
    this.#parts.pools.close();
    await this.#parts.states.close();
    this.#spans?.flush();
    await this.#requestLog.flush();
  }

  async #apply({ snapshot, groups, mesh }: Update): Promise<void> {
    const { pools } = this.#parts;
    if (mesh) await pools.useMesh(mesh);
    const plan = snapshot && (await this.#prepare(snapshot));
    for (const [group, members] of groups) if (members.length > 0) pools.setMembers(group, members);
    if (snapshot && plan) this.#compile(snapshot, plan);
    // Last, so that a pool that has just retired keeps its members for the requests that still hold it.
    for (const [group, members] of groups) if (members.length === 0) pools.setMembers(group, members);
  }

  /** Opens the stages that the snapshot needs. Meanwhile, the table before it serves on. */
  async #prepare(snapshot: Snapshot): Promise<Plan> {
    const plan = new Plan(this.#stages, snapshot);
    if (!isDeepStrictEqual(plan.settings, this.#settings)) this.#chains = new WeakMap();
    this.#settings = plan.settings;
    const needed = new Set(plan.ownRoutes.map(({ stage }) => stage));
    for (const application of snapshot.applications) {
      if (this.#chains.has(application)) continue;
      for (const entry of [application, ...(application.branches ?? [])]) {
        for (const { stage } of plan.stagesOf(entry)) needed.add(stage);
      }
    }
    if (snapshot.tcp && !this.tcp) {
      const { TcpRouter } = await import("./tcp/router.js");
      this.tcp = new TcpRouter(this.#parts.pools, this.#requestLog);
    }
    await this.#parts.states.open(needed);
    await this.#parts.states.prepare(plan.settings);
    const { tracing } = plan.settings;
    this.#tracer = tracing && (await this.#tracerFor(tracing));
    return plan;
  }

  async #tracerFor(settings: TracingSettings): Promise<Tracer> {
    this.#spans ??= new (await import("./tracing/span-buffer.js")).SpanBuffer(this.#requestLog.addSpan);
    return new (await import("./tracing/tracer.js")).Tracer(settings, this.#spans);
  }

  /** Requests under way keep the table that they started with. */
  #compile({ tls, applications }: Snapshot, plan: Plan): void {
    const { log, pools, states } = this.#parts;
    const { settings } = plan;
    pools.setOwnListeners(settings.ownListeners ?? []);
    const table = new RouteTable(applications, (route) => this.#chainFor(route, plan), plan);
    states.configure({ settings, table, poolOf: (entry) => pools.poolFor(entry) });
    const ownRoutes = new Map(
      plan.ownRoutes.map(({ stage, route }) => [route.path, route.handler(states.get(stage))]),
    );
    this.#requestLog.configure(settings.logging);
    const toRoutes = dispatcher({
      plan,
      table,
      ownRoutes,
      log,
      requestLog: this.#requestLog,
      tracer: this.#tracer,
      onLoop: this.#onLoop,
    });
    const dispatch = this.tcp?.withMisdirected(toRoutes) ?? toRoutes;
    const challenges = tls?.issued && this.#challenges;
    this.#dispatch = challenges ? withHttpChallenges(dispatch, challenges, log) : dispatch;
    this.tcp?.configure(settings);
    pools.sweep();
  }

  #chainFor(route: Route, plan: Plan): Chain {
    const known = this.#chains.get(route.entry);
    if (known?.pools.every(([entry, pool]) => this.#parts.pools.poolFor(entry) === pool)) return known;
    const chain = composeChain(route, plan, this.#parts);
    this.#chains.set(route.entry, chain);
    return chain;
  }
}
