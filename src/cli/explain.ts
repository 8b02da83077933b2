import { BadQuestion, type Question, readQuestion } from "../control/explain/question.js";
import type { Explanation } from "../control/explain/types.js";
import { defineCommand } from "./command.js";
import { ASK_FLAGS, askGateway, fileOf, readSubject } from "./explain/ask.js";
import { asJson } from "./explain/terminal.js";
import { explanationText } from "./explain/text.js";
import { text, UsageError } from "./flags.js";

function questionOf(url: string, method: string): Question {
  try {
    return readQuestion(url, method);
  } catch (error) {
    throw error instanceof BadQuestion ? new UsageError(error.message) : error;
  }
}

async function fromFile(file: string, question: Question): Promise<Explanation> {
  const { explain } = await import("../control/explain/explain.js");
  return explain(await readSubject(file), question);
}

export const command = defineCommand({
  usage: "explain URL [FILE] [flags]",
  description:
    "Tells which application gets a request and why, its stages, the backend URL and the instances.\n" +
    "URL may be a bare path. Exits with 1 if the request has no route or is refused.",
  flags: { method: text("METHOD", "the request's method", "GET"), ...ASK_FLAGS },
  positionals: 2,
  async run(flags, [url = "", argument]) {
    const { method } = flags;
    const config = fileOf(flags, argument);
    const question = questionOf(url, method);
    const path = `/explain?${new URLSearchParams({ url, method })}`;
    const explanation = await (config === undefined
      ? askGateway<Explanation>(flags, path, ["stages", "shadowed"])
      : fromFile(config, question));
    process.stdout.write(flags.json ? asJson(explanation) : explanationText(explanation));
    return explanation.status === undefined ? 0 : 1;
  },
});
