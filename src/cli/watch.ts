import { commandHandler } from "../registry/watches/handlers.js";
import { toJson } from "../registry/watches/json.js";
import { TYPES, watchTargetOf } from "../registry/watches/target.js";
import { viewOf } from "../registry/watches/view.js";
import { watch } from "../registry/watches/watch.js";
import { createLog } from "../util/log.js";
import { CONNECT_FLAGS, connect } from "./agent-flags.js";
import { type Command, defineCommand } from "./command.js";
import { parseFlags, printWarning, repeated, text, toggle, UsageError } from "./flags.js";
import { stopSignal } from "./signals.js";

const FLAGS = {
  type: text("TYPE", `one of ${TYPES}`, ""),
  key: text("KEY", "the key, for the type key", ""),
  prefix: text("PREFIX", "the start of the keys, for keyprefix", ""),
  service: text("NAME", "the service, for service and checks", ""),
  tag: repeated("TAG", "a tag that instances must have, for service; may be repeated"),
  passingonly: toggle("only instances whose checks all pass, for service"),
  state: text("STATE", "any, passing, warning or critical, for checks", ""),
  name: text("NAME", "the events' name, for event", ""),
  shell: { ...toggle("run HANDLER in $SHELL or /bin/sh, unless -shell=false"), initial: true },
  datacenter: text("NAME", "the datacenter to ask, if not the agent's", ""),
  stale: toggle("let any server answer, however far behind it is"),
  ...CONNECT_FLAGS,
};

const run = defineCommand({
  usage: "watch -type TYPE [flags] [HANDLER...]",
  description:
    "Runs HANDLER at the start and on each change, with JSON on its standard input. Without one, prints the JSON once.",
  flags: FLAGS,
  positionals: "command",
  async run(flags, words) {
    const target = watchTargetOf(flags, (name, reason) => {
      throw new UsageError(`-${name} ${reason}`);
    });
    const query = {
      datacenter: flags.datacenter || undefined,
      maxStaleMs: flags.stale ? Number.POSITIVE_INFINITY : undefined,
    };
    if (target.type === "event" && (flags.datacenter || flags.stale)) {
      printWarning(
        "-datacenter and -stale have no effect on events, which each agent keeps itself; ask an agent there",
      );
    }
    const registry = await connect(flags);
    try {
      if (words.length === 0) {
        const { value } = await viewOf(registry, target, printWarning)(query);
        process.stdout.write(`${toJson(value, 4)}\n`);
        return 0;
      }
      const log = createLog();
      const stop = new AbortController();
      void stopSignal(log).then(() => stop.abort());
      // The handler has a session of its own, and would not notice that the terminal is gone.
      process.on("SIGHUP", () => stop.abort());
      const line = flags.shell ? [process.env.SHELL || "/bin/sh", "-c", words.join(" ")] : words;
      const handler = commandHandler(line, { output: "inherit" });
      await watch(registry, { ...query, target, handler, label: "watch", log, signal: stop.signal });
      return 0;
    } finally {
      await registry.close();
    }
  },
});

/** Consul's `-passingonly` is no switch, so its value may be the next argument. */
function attachPassingOnly(args: readonly string[]): readonly string[] {
  const at = args.findIndex((arg) => /^--?passingonly$/.test(arg));
  const value = args[at + 1] ?? "";
  if (at < 0 || FLAGS.passingonly.parse(value, false) === undefined) return args;
  const before = parseFlags(FLAGS, args.slice(0, at + 1), true);
  if (before === "help" || before.positionals.length > 0) return args;
  return [...args.slice(0, at), `-passingonly=${value}`, ...args.slice(at + 2)];
}

export const command: Command = (args) => run(attachPassingOnly(args));
