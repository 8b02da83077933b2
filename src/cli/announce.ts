import { type AnnounceOptions, announce, registrationOf } from "../registry/announce.js";
import { createLog, messageOf } from "../util/log.js";
import { AGENT_FLAGS, agentOf } from "./agent-flags.js";
import { supervise } from "./announce/supervise.js";
import { defineCommand } from "./command.js";
import { integer, repeated, text, UsageError } from "./flags.js";

function pairOf(given: string): [string, string] {
  const at = given.indexOf("=");
  if (at < 1) throw new UsageError(`-meta takes KEY=VALUE, not "${given}"`);
  return [given.slice(0, at), given.slice(at + 1)];
}

export const command = defineCommand({
  usage: "announce -name NAME -port PORT [flags] [-- COMMAND...]",
  description: "Keeps a service registered until a signal comes or COMMAND ends, whose exit status it gives.",
  flags: {
    name: text("NAME", "the service's name", undefined),
    port: integer("PORT", "the port on which the service listens", undefined, [1, 65_535]),
    id: text("ID", "the instance's ID (default: from the name, host name, address and port)", undefined),
    address: text("ADDRESS", "the service's address (default: that of the agent's node)", undefined),
    tag: repeated("TAG", 'a tag, such as "gateway"; may be repeated'),
    meta: repeated("KEY=VALUE", "metadata, such as zone=eu-1; may be repeated"),
    check: text("URL", "an http://, https:// or tcp:// URL for the agent to probe", undefined),
    ...AGENT_FLAGS,
  },
  positionals: "command",
  async run(flags, commandLine) {
    const { name, port, id, address, tag, check } = flags;
    if (name === undefined) throw new UsageError("-name is required");
    if (port === undefined) throw new UsageError("-port is required");
    const { address: consulAddr, token } = agentOf(flags);
    const meta = Object.fromEntries(flags.meta.map(pairOf));
    const options: AnnounceOptions = { name, port, id, address, tag, meta, check, consulAddr, token };
    try {
      registrationOf(options);
    } catch (error) {
      throw new UsageError(`-${messageOf(error)}`);
    }
    return supervise(commandLine, () => announce({ ...options, log: createLog() }));
  },
});
