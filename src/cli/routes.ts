import type { RouteList } from "../control/explain/types.js";
import { defineCommand } from "./command.js";
import { ASK_FLAGS, askGateway, fileOf, readSubject } from "./explain/ask.js";
import { asJson } from "./explain/terminal.js";
import { routesText } from "./explain/text.js";

async function fromFile(file: string): Promise<RouteList> {
  const { routesOf } = await import("../control/explain/routes.js");
  return routesOf(await readSubject(file));
}

export const command = defineCommand({
  usage: "routes [FILE] [flags]",
  description: "Lists every route with its application, source, backend and stages, and the clashes.",
  flags: ASK_FLAGS,
  positionals: 1,
  async run(flags, [argument]) {
    const file = fileOf(flags, argument);
    const list = await (file === undefined
      ? askGateway<RouteList>(flags, "/routes", ["routes", "own"])
      : fromFile(file));
    process.stdout.write(flags.json ? asJson(list) : routesText(list));
    return 0;
  },
});
