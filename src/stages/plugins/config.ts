import { z } from "zod";
import type { CompletionContext, ProtectiveKeys } from "../../config/extension.js";
import { addedLater, guardAddedLater } from "../../config/schema/later.js";
import { freeMap, isMap, line } from "../../config/schema/values.js";
import type { Config } from "../../config/schema.js";
import { suggest } from "../../config/suggest.js";
import type { Path, ValidationContext } from "../../config/validate.js";
import { messageOf } from "../../util/log.js";
import type { PluginModule, PluginUse } from "./index.js";

// JavaScript would sort names that are numbers, and so change the order in which the plugins run.
const pluginName = line.regex(/\D/, "a plugin's name cannot be empty or a number");

const pluginModule = line
  .min(1, "needs the path of a module, or the name of a package")
  .transform((specifier): PluginModule => ({ specifier }));

export const topLevelKeys = {
  plugins: addedLater(
    freeMap(pluginName, pluginModule)
      .optional()
      .describe("Name → a module: a path or a package, found from this file's folder."),
  ),
};

export const applicationKeys = {
  plugins: guardAddedLater(
    freeMap(pluginName, z.unknown())
      // In a list, a change of order is a change of the application.
      .transform((uses): PluginUse[] =>
        Object.entries(uses).map(([name, options]) => ({ name, options: options ?? {} })),
      )
      .optional()
      .describe("A plugin's name → its options. The plugins run in this order."),
  ),
};

declare module "../../config/extension.js" {
  interface ApplicationKeys extends Readonly<typeof applicationKeys> {}
  interface TopLevelKeys extends Readonly<typeof topLevelKeys> {}
}

export const protectiveKeys: ProtectiveKeys = { application: ["plugins"] };

/** The places in a file that use plugins, each with the names that it uses. */
function usersOf({ applications, discovery }: Config): { path: string[]; names: string[] }[] {
  const user = (path: string[], uses: readonly PluginUse[] = []) => ({
    path: [...path, "plugins"],
    names: uses.map(({ name }) => name),
  });
  return [
    ...Object.entries(applications).map(([name, { plugins }]) => user(["applications", name], plugins)),
    user(["discovery", "defaults"], discovery?.defaults.plugins),
  ].filter(({ names }) => names.length > 0);
}

/** The members of a map as it is written. Any other value has none, and the schema reports it. */
function membersAt(validation: ValidationContext, path: Path): [name: string, value: unknown][] {
  const map = validation.get(path);
  return isMap(map) ? Object.entries(map) : [];
}

function checkNames(validation: ValidationContext, known: readonly string[]): void {
  const applications = membersAt(validation, ["applications"]).map(([name]) => ["applications", name]);
  for (const base of [...applications, ["discovery", "defaults"]]) {
    for (const [name] of membersAt(validation, [...base, "plugins"])) {
      if (known.includes(name) || !pluginName.safeParse(name).success) continue;
      const meant = suggest(name, known);
      const advice = meant ? `did you mean "${meant}"?` : 'name its module in the top-level "plugins"';
      validation.error([...base, "plugins", name], `no plugin has this name; ${advice}`);
    }
  }
}

/** Loads each module, to learn that it is a plugin and which phase it has. */
export async function completeFile(
  validation: ValidationContext,
  { directory, supplied }: CompletionContext,
): Promise<Partial<Config>> {
  const modules = new Map(Object.entries(supplied.plugins ?? {}));
  const written = membersAt(validation, ["plugins"]);
  checkNames(validation, [...modules.keys(), ...written.map(([name]) => name)]);
  // One at a time, so that modules start in the order written.
  for (const [name, value] of written) {
    const specifier = pluginModule.safeParse(value).data?.specifier;
    if (modules.has(name) || specifier === undefined) continue;
    const { findPlugin } = await import("./resolve.js");
    try {
      modules.set(name, await findPlugin(specifier, directory));
    } catch (error) {
      validation.error(["plugins", name], messageOf(error));
    }
  }
  return modules.size > 0 ? { plugins: Object.fromEntries(modules) } : {};
}

/** The loss of all of an application's plugins is reported through `protectiveKeys`. This reports that of some. */
export function warnOfReload(previous: Config, next: Config): string[] {
  const kept = new Map(usersOf(next).map(({ path, names }) => [path.join("."), names]));
  return usersOf(previous).flatMap(({ path, names }) =>
    names
      .filter((name) => kept.get(path.join("."))?.includes(name) === false)
      .map((name) => `the reload has turned off ${JSON.stringify([...path, name].join("."))}`),
  );
}
