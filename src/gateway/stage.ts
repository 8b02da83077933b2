import type { ConfigExtension } from "../config/extension.js";
import type { Request } from "../http/message.js";
import type { CountInGateway } from "../store/fallback.js";
import type { Store } from "../store/port.js";
import type { Log } from "../util/log.js";
import type { BaseExchange, ClientInfo, Handler, Stage } from "./exchange.js";
import type { Audit } from "./logs/events.js";
import type { Route } from "./routing/route.js";
import type { RouteTable } from "./routing/table.js";
import type { ApplicationEntry, ChainStep, Settings, Snapshot } from "./snapshot.js";
import type { Pool } from "./upstream/pools.js";

/**
 * All that the gateway knows of a stage. Every process loads every definition, so a definition imports little:
 * `config` and `open` load the rest, and a stage that no application uses costs nothing.
 */
export interface StageDefinition<Options = unknown, State = unknown> {
  /** What `explain`, `routes` and the dashboard call it. */
  readonly name: string;
  /** Loads its keys in the configuration, with their checks and warnings. */
  config?(): Promise<ConfigExtension>;
  /** Settings that only the whole list of applications can tell. They join those that `plan` is given. */
  derive?(snapshot: Snapshot): Partial<Settings>;
  /** Set on a stage that works on what goes to one backend. It is left out where there is none, or none is chosen yet. */
  readonly needsBackend?: true;
  /** How it runs for one application, or undefined if it is not in that application's chain. */
  plan(entry: ApplicationEntry, settings: Settings): Options | undefined;
  /** Set on a place in the list that is no stage itself: the steps of an application that run there. */
  stepsOf?(entry: ApplicationEntry): readonly ChainStep[] | undefined;
  /** One line for `explain`, on a request with that method. It shows no secret. */
  describe(options: Options, method: string): string;
  /** For `explain`: whether it would refuse this request or answer it by itself. Undefined if it would pass it on. */
  foresee?(options: Options, question: StageQuestion): Foresight | undefined | Promise<Foresight | undefined>;
  /** For `explain`, on a stage that changes the path: what it makes of a target. Undefined if it refuses that. */
  retarget?(options: Options, target: string): Promise<string | undefined>;
  /** On a stage that strips the start of a path: the text that it would take off this decoded one. */
  strippedFrom?(options: Options, path: string): string | undefined;
  /** Whether an application counts as guarded against routes from tags, although it may have no guard. */
  shields?(entry: ApplicationEntry, settings: Settings): boolean;
  /** Set on a stage that takes the place of a backend: what `routes` and the dashboard show there. */
  answer?(options: Options): string;
  /** What `routes` and the dashboard list it as, if the name alone says too little. It shows no secret. */
  label?(options: Options): string;
  /** Set on a stage that keeps some clients out. */
  readonly guard?: Guard<Options>;
  /** Makes what a worker keeps for it, when it is first needed. Stages with the same `open` share one state. */
  open?(host: StageHost): State | Promise<State>;
  /** If it gives the same function for several applications, they may share one handler. */
  create(options: Options, state: State, context: ChainContext): Stage;
  /** Paths that the gateway answers itself, on every host and before any application. */
  routes?(settings: Settings): readonly OwnRoute<State>[];
  /** Warnings for the log that depend on more than one source, and so cannot come from `config`. */
  review?(snapshot: Snapshot): string[];
}

/** Only infers the types of the options and the state. */
export const defineStage = <Options, State = undefined>(
  definition: StageDefinition<Options, State>,
): StageDefinition<Options, State> => definition;

/** A step that runs this stage with these options. */
export const stepOf = <Options, State>(
  { name }: StageDefinition<Options, State>,
  options: NoInfer<Options>,
  title: string,
): ChainStep => ({ stage: name, options, title });

/** The options with which an application's steps run this stage, outermost first. */
export const stepOptionsOf = <Options>({ steps = [] }: ApplicationEntry, name: string): Options[] =>
  steps.filter(({ stage }) => stage === name).map(({ options }) => options as Options);

/** The request that `explain` is asked about, as the dispatcher would hand it to a chain. It has no body. */
export interface StageQuestion {
  readonly request: Request;
  /** As in `Exchange`. */
  readonly rewrittenTarget?: string | undefined;
  /** After `trusted_proxies` had its say. The address is empty if the question names none. */
  readonly client: ClientInfo;
  readonly listener: string;
  readonly route: Route;
  readonly settings: Settings;
  /** False if only a method and a URL were given. A header that is absent may then just have been left out. */
  readonly detailed: boolean;
}

/** What a stage would do with a request in place of passing it on. */
export interface Foresight {
  /** `may_refuse` is for what the question leaves open. After the other two, no later stage is asked. */
  readonly verdict: "refuses" | "answers" | "may_refuse";
  readonly status: number;
  /** It shows no secret, and so no value of a header. */
  readonly reason: string;
}

/**
 * A backend may read a path as that of another route to it, which is then called a rival. The request is refused
 * if a guard of the rival is stricter than that of its own route.
 */
export interface Guard<Options> {
  /** `own` is undefined if the request's own route lacks this stage. */
  isStricter(rival: Options, own: Options | undefined): boolean;
  /** Set if the stage also checks a request against the rivals in `Exchange.rivals`. */
  readonly checksRivals?: true;
}

/** What a worker offers to `open`. */
export interface StageHost {
  readonly log: Log;
  readonly audit: Audit;
  /** Calling it says that the store will be needed, so the connection to it begins at once. */
  useStore(): Store;
  /** Counts over this gateway's workers while the store is down. Absent where there is only one. */
  readonly countInGateway: CountInGateway | undefined;
  /** The state that another `open` makes. */
  stateOf<State>(open: (host: StageHost) => State | Promise<State>): Promise<State>;
}

/** A state outlives snapshots. It may have these methods, to hear of each one and of the end. */
export interface StateHooks {
  /** Called before the chains of a snapshot are made, to load what they need. The table before it serves meanwhile. */
  prepare?(settings: Settings): Promise<void>;
  /** Called when the chains of a snapshot have been made, and before they get a request. */
  configure?(compiled: Compiled): void;
  close?(): void | Promise<void>;
}

/** A snapshot as a worker has compiled it. */
export interface Compiled {
  readonly settings: Settings;
  readonly table: RouteTable<unknown>;
  poolOf(entry: ApplicationEntry): Pool | undefined;
}

/** The chain that a stage is created for. */
export interface ChainContext {
  readonly route: Route;
  /** Set if the stage runs as one of the application's steps. */
  readonly step?: ChainStep | undefined;
  readonly settings: Settings;
  readonly log: Log;
  /**
   * For the stage that chooses among an application's several backends: the stages after it, made for one of
   * `route.branches`. It passes a request on to that handler in place of `next`.
   */
  restFor(branch: Route): Handler;
  /** The pool that the requests of that branch go to. */
  poolOf(branch: Route): Pool | undefined;
}

export interface OwnRoute<State = unknown> {
  /** Matched as a whole, in any spelling. */
  readonly path: string;
  /** What is served there, such as "login page". */
  readonly purpose: string;
  /** The key that sets the path. */
  readonly setting: string;
  /** Called after the state's `configure`. */
  handler(state: State): Handler<BaseExchange>;
}
