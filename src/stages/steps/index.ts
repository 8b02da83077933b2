import type { ApplicationEntry, ChainStep } from "../../gateway/snapshot.js";
import type { StageDefinition } from "../../gateway/stage.js";

/** A place in the list of stages. The plan puts the steps there, so it is never part of a chain itself. */
const placeOf = (
  name: string,
  runsHere: (step: ChainStep, entry: ApplicationEntry) => boolean,
): StageDefinition => ({
  name,
  stepsOf: (entry) => entry.steps?.filter((step) => runsHere(step, entry)),
  plan: () => undefined,
  describe: () => "runs the route's steps",
  create: () => (next) => next,
});

/** A redirect to HTTPS runs here, so that nobody is asked to sign in over plain HTTP. */
export const earlySteps = placeOf("early_steps", ({ early }) => early === true);

export const steps = placeOf("steps", ({ early, part }) => !early && part === undefined);

export const partSteps = placeOf(
  "part_steps",
  ({ part }, entry) => part !== undefined && part === entry.part,
);
