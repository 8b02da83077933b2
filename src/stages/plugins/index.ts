import { isDeepStrictEqual } from "node:util";
import { defineStage, type StageHost } from "../../gateway/stage.js";
import type { PluginPhase } from "./api.js";
import type { PluginHost } from "./host.js";

/** A plugin as one application uses it. */
export interface PluginUse {
  readonly name: string;
  readonly options: unknown;
}

/** An entry of the top-level `plugins`. The primary adds `url` and `phase` when it has loaded the module. */
export interface PluginModule {
  readonly specifier: string;
  readonly url?: string;
  readonly phase?: PluginPhase;
}

export type PluginModules = Readonly<Record<string, PluginModule>>;

export const moduleNamed = (modules: PluginModules | undefined, name: string): PluginModule | undefined =>
  modules && Object.hasOwn(modules, name) ? modules[name] : undefined;

interface PlannedPlugin extends PluginUse {
  readonly isKnown: boolean;
}

async function open({ log }: StageHost): Promise<PluginHost> {
  const { PluginHost } = await import("./host.js");
  return new PluginHost(log);
}

const pluginStage = (name: string, phase: PluginPhase) =>
  defineStage({
    name,
    plan({ application }, { plugins: modules }): PlannedPlugin[] | undefined {
      const planned = application.plugins?.flatMap((use) => {
        const known = moduleNamed(modules, use.name)?.phase;
        // An unknown plugin stands in the first phase, where it refuses every request.
        return (known ?? "before_auth") === phase ? { ...use, isKnown: known !== undefined } : [];
      });
      return planned?.length ? planned : undefined;
    },
    label: (planned) => `${name}(${planned.map((each) => each.name).join(",")})`,
    describe: (planned) =>
      `runs ${planned.map((each) => (each.isKnown ? each.name : `${each.name} (unknown, so every request is refused)`)).join(", ")}`,
    guard: {
      isStricter: (rival, own) => rival.some((use) => !own?.some((other) => isDeepStrictEqual(use, other))),
    },
    open,
    create: (planned, host, { route, settings }) => host.stage(route.entry, planned, settings),
  });

/** The plugins that see a request before any token is read. */
export const pluginsBeforeAuth = pluginStage("plugins_before_auth", "before_auth");

/** The plugins that see only admitted requests. It carries the configuration of both phases. */
export const plugins = defineStage({
  ...pluginStage("plugins", "after_auth"),
  config: () => import("./config.js"),
  review: ({ applications, plugins: modules }) =>
    applications.flatMap(({ name, application }) =>
      (application.plugins ?? [])
        .filter((use) => !moduleNamed(modules, use.name))
        .map(
          (use) =>
            `the application ${JSON.stringify(name)} refuses every request, since the configuration file names no plugin ${JSON.stringify(use.name)}`,
        ),
    ),
});
