import type { Config } from "../../config/schema.js";
import { findingsOf } from "../../control/survey/findings.js";
import { survey } from "../../control/survey/survey.js";
import { ConsulClient } from "../../registry/consul/client.js";
import { type ConsulFlags, type ConsulSettings, consulSettings } from "../../registry/consul/settings.js";
import { asJson, safe } from "../explain/terminal.js";
import { counted, tagCheckText } from "./text.js";

interface TagCheckOptions {
  readonly agent: ConsulFlags;
  readonly consulBase: string | undefined;
  readonly json: boolean;
  readonly strict: boolean;
  /** How many the file itself has. */
  readonly fileWarnings: number;
}

/** The embedded registry is not started: its state belongs to the gateway that runs it, and is read from there. */
function settingsOf({ consul, registry }: Config, agent: ConsulFlags): ConsulSettings {
  if (!registry) return consulSettings(consul, process.env, agent);
  const address = registry.address.replace(/^(0\.0\.0\.0)?:/, "127.0.0.1:").replace(/^\[::\]:/, "[::1]:");
  if (!agent.address && address.endsWith(":0"))
    throw new Error(
      "registry.address picks a free port; give the running registry's address in -consul-addr",
    );
  return consulSettings(
    undefined,
    {},
    { address: agent.address ?? address, token: agent.token ?? registry.token },
  );
}

/** Prints what the catalog's tags would lead to, and gives the exit status. */
export async function checkTags(config: Config, options: TagCheckOptions): Promise<number> {
  const registry = new ConsulClient(settingsOf(config, options.agent));
  const reading = survey(config, registry, { consulBase: options.consulBase, hasMesh: !config.registry });
  const check = await findingsOf(await reading.finally(() => registry.close()));
  process.stdout.write(options.json ? asJson(check) : tagCheckText(check));
  for (const error of check.errors)
    process.stderr.write(`servicegateway: the list is not complete: ${safe(error)}\n`);
  if (check.counts.refused > 0 || check.errors.length > 0) return 1;
  const warnings = check.counts.warnings + options.fileWarnings;
  if (!options.strict || warnings === 0) return 0;
  process.stderr.write(`the check fails -strict: ${counted(warnings, "warning")}\n`);
  return 1;
}
