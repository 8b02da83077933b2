import { defineStage } from "../../gateway/stage.js";

/** Chooses one of an application's several backends. The stages after it exist once for each of them. */
export const split = defineStage({
  name: "split",
  config: () => import("./config.js"),
  plan: ({ application }) => application.split,
  describe: (parts) =>
    parts[0]?.followsInstances
      ? `shares requests by their healthy instances among ${parts.map(({ name }) => name).join(", ")}`
      : `shares requests by weight: ${parts.map(({ name, weight }) => `${weight} to ${name}`).join(", ")}`,
  open: async () => new (await import("./splits.js")).Splits(),
  create: (parts, splits, context) => splits.stage(parts, context),
});
