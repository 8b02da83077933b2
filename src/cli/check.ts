import { formatProblem, type Loaded, type LoadOptions } from "../config/load.js";
import type { Config } from "../config/schema.js";
import { consulPrefixProblem } from "../control/acme/consul-prefix.js";
import { buildSnapshot, findClashes, reviewSnapshot } from "../control/snapshot.js";
import { loadReviewed } from "../sources/file/load.js";
import { emptyConfig, loadConfigFile } from "../stages/config.js";
import { oneLine } from "../util/log.js";
import { AGENT_FLAGS, agentOf } from "./agent-flags.js";
import { counted } from "./check/text.js";
import { defineCommand } from "./command.js";
import { configFileOf, configFlag, DEFAULT_CONFIG_FILE } from "./common-flags.js";
import { text, toggle, UsageError } from "./flags.js";

/** What a running gateway would log about the routes of this file. */
function routeWarnings(config: Config, readsKv: boolean): string[] {
  const snapshot = buildSnapshot(config);
  const clashes = findClashes(snapshot).map(({ message }) => message);
  // The KV store may hold the numbers of the shared quota.
  if (readsKv) return clashes;
  const warnings = [...clashes, ...reviewSnapshot(snapshot)];
  if (config.discovery?.defaults.rate_limiting === true && config.rate_limiting?.burst === undefined) {
    warnings.push(
      'discovery.defaults.rate_limiting: limits nothing until "burst" and "window" are set, in the section "rate_limiting" or in the KV store',
    );
  }
  return warnings;
}

/** Adds the warnings about a file's routes to its problems. Without `loaded`, the file's modules go unchecked. */
export function reviewFile(file: string, options: LoadOptions, loaded?: Loaded): Loaded {
  const { config, problems } = loaded ?? loadConfigFile(file, options);
  for (const message of config ? routeWarnings(config, options.readsKv === true) : []) {
    problems.push({ severity: "warning", file, message });
  }
  return { config, problems };
}

/** The flags that mean nothing without `-tags`. */
const FOR_TAGS = ["dev", "json", "consul-addr", "http-addr", "token"] as const;

export const command = defineCommand({
  usage: "check [-tags] [-strict] [-config] FILE",
  description:
    "Reports every problem in a configuration file, and contacts nothing. Warnings fail it only with -strict.\n" +
    "With -tags it also reads the catalog once, lists what its tags would serve, and exits with 1 if any is refused.",
  flags: {
    config: configFlag,
    strict: toggle("exit with 1 on any warning"),
    "consul-base": text(
      "PREFIX",
      "as given to the gateway: KV may then add applications and a quota",
      undefined,
    ),
    tags: toggle("read the live catalog, and list the routes that its tags would make"),
    dev: toggle("with -tags: as given to the gateway"),
    json: toggle("with -tags: print JSON"),
    ...AGENT_FLAGS,
  },
  positionals: 1,
  async run(flags, [argument]) {
    const stray = flags.tags ? undefined : FOR_TAGS.find((name) => flags[name]);
    if (stray) throw new UsageError(`-${stray} needs -tags`);
    const named = configFileOf(flags.config, argument);
    const file = named ?? DEFAULT_CONFIG_FILE;
    const consulBase = flags["consul-base"] || (flags.dev ? "gateway" : undefined);
    const readsKv = consulBase === undefined ? undefined : true;
    const { config, problems }: Loaded =
      flags.dev && named === undefined
        ? { config: emptyConfig(), problems: [] }
        : reviewFile(file, { readsKv }, await loadReviewed(file, { readsKv, dev: flags.dev }));
    const exposed = consulPrefixProblem(config?.tls?.acme, consulBase);
    if (exposed) problems.push({ severity: "error", file, message: exposed });
    for (const problem of problems) process.stderr.write(`${formatProblem(problem)}\n`);
    if (!config || exposed) return 1;

    if (flags.tags) {
      const { withDevDefaults } = await import("../control/registry/connection.js");
      const { checkTags } = await import("./check/tags.js");
      const { json, strict } = flags;
      const options = { agent: agentOf(flags), consulBase, json, strict, fileWarnings: problems.length };
      return checkTags(flags.dev ? withDevDefaults(config) : config, options);
    }
    if (flags.strict && problems.length > 0) {
      process.stderr.write(`${oneLine(file)} fails -strict: ${counted(problems.length, "warning")}\n`);
      return 1;
    }
    const applications = counted(Object.keys(config.applications).length, "application");
    process.stdout.write(`${oneLine(file)} is valid: ${applications}\n`);
    return 0;
  },
});
