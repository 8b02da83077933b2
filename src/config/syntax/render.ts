import { randomInt } from "node:crypto";
import {
  type GoTemplate,
  Missing,
  type OutputOrigin,
  parseTemplate,
  Struct,
  TemplateError,
  TypedMap,
} from "../../go-template/index.js";
import type { Report } from "../problem.js";
import { hideInnerTemplate, showInnerTemplate } from "./inner-template.js";
import { MAX_BYTES, type RenderedText, TOO_LARGE, verbatim } from "./tree.js";

export type Environment = Readonly<Record<string, string | undefined>>;

const INDEX_DIGITS = 7;

/**
 * The output of each action is replaced by a placeholder, and put back after parsing. So no value can be mistaken
 * for JSON or YAML syntax. A placeholder consists of digits, which are valid both inside and outside any kind of
 * string.
 */
function renderOnce(
  template: GoTemplate,
  data: Struct,
  onMissingKey: (key: string) => Missing | "",
): RenderedText {
  const mark = `9${randomInt(1e13, 1e14)}`;
  const placeholder = new RegExp(`${mark}(\\d{${INDEX_DIGITS}})`, "g");
  const values: string[] = [];
  const spans: { start: number; origin: OutputOrigin }[] = [];
  let length = 0;
  let filledLength = 0;
  const text = template.render(data, {
    onMissingKey,
    onOutput(output, origin) {
      const piece =
        origin.kind === "text" ? output : mark + String(values.push(output) - 1).padStart(INDEX_DIGITS, "0");
      spans.push({ start: length, origin });
      length += piece.length;
      filledLength += output.length;
      if (Math.max(length, filledLength) > MAX_BYTES) {
        throw new TemplateError("", origin.line, origin.column, `what it renders ${TOO_LARGE}`);
      }
      return piece;
    },
  });
  return {
    text: showInnerTemplate(text),
    fill: (piece, mask) => piece.replace(placeholder, (_, index) => mask ?? values[Number(index)] ?? ""),
    origin(offset) {
      let low = 0;
      for (let high = spans.length - 1; low < high; ) {
        const middle = (low + high + 1) >> 1;
        if ((spans[middle]?.start ?? 0) <= offset) low = middle;
        else high = middle - 1;
      }
      const span = spans[low];
      if (!span) return 0;
      return span.origin.offset + (span.origin.kind === "text" ? offset - span.start : 0);
    },
  };
}

function reportFault(error: unknown, report: Report): string {
  if (!(error instanceof TemplateError)) throw error;
  const before = report.text.split("\n", error.line - 1);
  const offset = before.reduce((sum, line) => sum + line.length + 1, error.column - 1);
  report.error(`template: ${error.reason}`, offset);
  return error.reason;
}

/** Renders the file as a Go template with `.Env`. */
export function render(text: string, env: Environment, report: Report): RenderedText | undefined {
  if (!text.includes("{{")) return verbatim(text);
  const variables = Object.entries(env).filter((pair): pair is [string, string] => pair[1] !== undefined);
  const data = new Struct({ Env: new TypedMap("", variables) });
  const asked = new Map<string, Missing>();
  const reported = new Set<string>();
  const onMissingKey = (key: string): Missing | "" => {
    if (reported.has(key)) return "";
    const advice = `set it, or write {{ index .Env \`${key}\` }} if it may be empty`;
    const missing = new Missing(key, `the environment variable ${key} is not set; ${advice}`);
    asked.set(key, missing);
    return missing;
  };

  // Rendering stops at the first unset variable. To report them all, render again with that variable empty.
  for (let template: GoTemplate | undefined; ; ) {
    try {
      template ??= parseTemplate(report.file, hideInnerTemplate(text));
      const rendered = renderOnce(template, data, onMissingKey);
      return reported.size === 0 ? rendered : undefined;
    } catch (error) {
      const reason = reportFault(error, report);
      const culprit = [...asked.values()].find((missing) => reason.includes(missing.reason));
      if (!culprit || reported.has(culprit.key) || reported.size >= 100) return undefined;
      reported.add(culprit.key);
    }
  }
}
