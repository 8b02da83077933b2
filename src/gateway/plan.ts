import type { ApplicationEntry, ChainStep, Settings, Snapshot } from "./snapshot.js";
import type { OwnRoute, StageDefinition } from "./stage.js";

/** A stage as one application uses it. */
export interface PlannedStage {
  readonly stage: StageDefinition;
  readonly options: unknown;
  /** Set if it runs as one of the application's steps. */
  readonly step?: ChainStep;
}

/** Whether any of a rival's guards keeps out a client that `own` would let in. */
export const hasStricterGuard = (rival: readonly PlannedStage[], own: readonly PlannedStage[]): boolean =>
  rival.some(({ stage, options }) => {
    // With steps a chain may have a stage twice, and a client must then pass both.
    const same = own.filter((it) => it.stage === stage).map((it) => it.options);
    return (same.length > 0 ? same : [undefined]).every((each) => stage.guard?.isStricter(options, each));
  });

/** Which stages the applications of one snapshot use. Workers build chains from it, and `explain` describes it. */
export class Plan {
  readonly settings: Settings;
  readonly ownRoutes: readonly { readonly stage: StageDefinition; readonly route: OwnRoute }[];
  readonly #stages: readonly StageDefinition[];
  readonly #guards: readonly StageDefinition[];

  constructor(stages: readonly StageDefinition[], snapshot: Snapshot) {
    // Certificates are left out, since a change of the settings makes every chain be composed again.
    const { applications: _applications, tls: _tls, ...shared } = snapshot;
    this.settings = Object.assign(shared, ...stages.map((stage) => stage.derive?.(snapshot)));
    this.ownRoutes = stages.flatMap((stage) =>
      (stage.routes?.(this.settings) ?? []).map((route) => ({ stage, route })),
    );
    this.#stages = stages;
    this.#guards = stages.filter(({ guard, stepsOf }) => guard ?? stepsOf);
  }

  /** The application's chain, outermost first. With `after`, only the part that follows that stage. */
  stagesOf(entry: ApplicationEntry, after?: StageDefinition): PlannedStage[] {
    return this.#plan(after ? this.#stages.slice(this.#stages.indexOf(after) + 1) : this.#stages, entry);
  }

  /** Those of its stages that keep some clients out. */
  guardsOf(entry: ApplicationEntry): PlannedStage[] {
    return this.#plan(this.#guards, entry).filter(({ stage, options }) =>
      stage.guard?.isStricter(options, undefined),
    );
  }

  /** Whether it has a guard, or gets what no other route may see, as the identity provider gets passwords. */
  isGuarded(entry: ApplicationEntry): boolean {
    return this.guardsOf(entry).length > 0 || this.#stages.some((it) => it.shields?.(entry, this.settings));
  }

  #plan(stages: readonly StageDefinition[], entry: ApplicationEntry): PlannedStage[] {
    const planned: PlannedStage[] = [];
    for (const stage of stages) {
      if (entry.steps) planned.push(...this.#planSteps(stage, entry));
      if (stage.needsBackend && !entry.application.backend) continue;
      const options = stage.plan(entry, this.settings);
      if (options !== undefined) planned.push({ stage, options });
    }
    return planned;
  }

  #planSteps(place: StageDefinition, entry: ApplicationEntry): PlannedStage[] {
    return (place.stepsOf?.(entry) ?? []).map((step) => {
      const stage = this.#stages.find(({ name }) => name === step.stage);
      if (!stage) throw new Error(`${step.title} of ${entry.name} needs the unknown stage ${step.stage}`);
      return { stage, options: step.options, step };
    });
  }
}
