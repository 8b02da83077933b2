import { kvLayout } from "../registry/kv-layout.js";
import { CONNECT_FLAGS, connect } from "./agent-flags.js";
import { defineCommand } from "./command.js";
import { didYouMean, text, UsageError } from "./flags.js";

const ACTIONS = new Map([
  ["import", async () => (await import("./consul/import.js")).importApplications],
  ["export", async () => (await import("./consul/export.js")).exportApplications],
]);

export const command = defineCommand({
  usage: "consul import|export DIR -consul-base PREFIX [flags]",
  description:
    "Copies applications between the files DIR/<name>.json and the keys PREFIX/applications/<name>.\n" +
    "An import checks every file before it writes any. Neither deletes anything.",
  flags: {
    "consul-base": text("PREFIX", 'the KV prefix that the gateway reads; "gateway" with -dev', undefined),
    ...CONNECT_FLAGS,
  },
  positionals: 2,
  async run(flags, [action = "", folder]) {
    const load = ACTIONS.get(action);
    if (!load) throw new UsageError(`say "import" or "export"${didYouMean(action, [...ACTIONS.keys()])}`);
    if (!folder) throw new UsageError(`name the directory: consul ${action} DIR`);
    const base = flags["consul-base"];
    if (!base) throw new UsageError('-consul-base is required; a gateway with -dev reads "gateway"');

    const run = await load();
    const registry = await connect(flags);
    try {
      return await run(registry, kvLayout(base).applications, folder);
    } finally {
      await registry.close();
    }
  },
});
