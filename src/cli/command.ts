import { type FlagTable, type FlagValues, parseFlags, UsageError } from "./flags.js";
import { describeFlags } from "./help.js";

/** Gives the exit status. A `UsageError` means 2, any other error 1. `epilogue` ends the help text. */
export type Command = (args: readonly string[], epilogue?: string) => Promise<number>;

interface Definition<Table extends FlagTable> {
  /** What follows `servicegateway` in the usage line. */
  readonly usage: string;
  readonly description: string;
  readonly flags: Table;
  /** How many positional arguments it takes at most (the default is none), or a command line to run. */
  readonly positionals?: number | "command";
  run(flags: FlagValues<Table>, positionals: readonly string[]): Promise<number>;
}

export function defineCommand<Table extends FlagTable>(definition: Definition<Table>): Command {
  const { usage, description, flags, positionals = 0 } = definition;
  return async (args, epilogue = "") => {
    const parsed = parseFlags(flags, args, positionals === "command");
    if (parsed === "help") {
      const head = `Usage: servicegateway ${usage}\n\n${description}\n`;
      process.stdout.write(`${head}\nFlags:\n${describeFlags(flags)}${epilogue}`);
      return 0;
    }
    const extra = positionals === "command" ? undefined : parsed.positionals[positionals];
    if (extra !== undefined) throw new UsageError(`unexpected argument "${extra}"`);
    return definition.run(parsed.flags, parsed.positionals);
  };
}
