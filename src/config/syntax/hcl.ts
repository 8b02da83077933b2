import { HclError, type HclValue, parseHcl } from "../../hcl/index.js";
import type { Report } from "../problem.js";
import { parseJson } from "./json.js";
import { type SyntaxNode, verbatim } from "./tree.js";

function convert(node: HclValue): SyntaxNode {
  if (node.kind === "scalar") return node;
  if (node.kind === "list") return { ...node, items: node.items.map(convert) };
  const entries = node.entries.map((entry) => ({ ...entry, label: entry.name, value: convert(entry.value) }));
  return { ...node, entries };
}

/** As in HashiCorp's programs, a text that starts with `{` is JSON, whatever its file is called. */
export function parseHclOrJson(text: string, report: Report): SyntaxNode | undefined {
  if (text.trimStart().startsWith("{")) return parseJson(verbatim(text), report);
  try {
    return convert(parseHcl(text));
  } catch (error) {
    if (!(error instanceof HclError)) throw error;
    return report.error(error.reason, error.offset);
  }
}
