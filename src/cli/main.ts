#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { exitWhenFlushed, ignoreClosedOutput } from "../server/process.js";
import { messageOf, oneLine } from "../util/log.js";
import type { Command } from "./command.js";
import { didYouMean, UsageError } from "./flags.js";
import { columns } from "./help.js";

interface Listing {
  readonly summary: string;
  /** Each command is imported on use, so that it does not load the code of the others. */
  load(): Promise<{ command: Command }>;
}

const SERVE: Listing = { summary: "run the gateway (the default)", load: () => import("./serve.js") };
const COMMANDS = new Map<string, Listing>([
  ["serve", SERVE],
  ["check", { summary: "check a configuration file", load: () => import("./check.js") }],
  ["explain", { summary: "tell where a URL goes, and why", load: () => import("./explain.js") }],
  ["routes", { summary: "list the routes", load: () => import("./routes.js") }],
  ["announce", { summary: "register a service while it runs", load: () => import("./announce.js") }],
  ["consul", { summary: "import or export the applications in KV", load: () => import("./consul.js") }],
  ["watch", { summary: "run a handler when the registry changes", load: () => import("./watch.js") }],
  ["template", { summary: "keep files in step with the registry", load: () => import("./template.js") }],
  ["demo", { summary: "try the gateway in front of example services", load: () => import("./demo.js") }],
]);

function overview(): string {
  const rows = [...COMMANDS].map(([name, { summary }]) => [name, summary] as const);
  return `\nCommands:\n${columns([...rows, ["help [COMMAND]", "show this text, or a command's flags"]])}`;
}

function version(): string {
  const manifest = readFileSync(new URL("../../package.json", import.meta.url), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

async function dispatch(args: readonly string[]): Promise<number> {
  const [first, ...rest] = args;
  if (first === "help") return dispatch([...rest.slice(0, 1), "-help"]);
  if (first === "version" || first === "-version" || first === "--version") {
    process.stdout.write(`servicegateway ${version()}\n`);
    return 0;
  }
  if (first === undefined || first.startsWith("-")) return (await SERVE.load()).command(args, overview());
  const listing = COMMANDS.get(first);
  if (listing) return (await listing.load()).command(rest);
  if (/\.(jsonc?|ya?ml)$/i.test(first)) return (await SERVE.load()).command(args, overview());
  throw new UsageError(`unknown command "${first}"${didYouMean(first, [...COMMANDS.keys(), "help"])}`);
}

function report(error: unknown, commandName = ""): number {
  process.stderr.write(`servicegateway: ${oneLine(messageOf(error))}\n`);
  if (!(error instanceof UsageError)) return 1;
  process.stderr.write(`See "servicegateway ${COMMANDS.has(commandName) ? `${commandName} ` : ""}-help".\n`);
  return 2;
}

ignoreClosedOutput();
const args = process.argv.slice(2);
await exitWhenFlushed(await dispatch(args).catch((error: unknown) => report(error, args[0])));
