import jsonc from "jsonc-parser";
import type { Report } from "../problem.js";
import { describeSyntaxErrors } from "./errors.js";
import { entryOf, MAX_DEPTH, type RenderedText, type SyntaxNode, TOO_DEEP } from "./tree.js";

const ADVICE: Readonly<Record<string, string>> = {
  InvalidSymbol: "unexpected text; keys and strings need straight double quotes, and comments start with //",
  InvalidNumberFormat: "this is not a number; put text in double quotes",
  PropertyNameExpected: "expected a key in double quotes",
  ValueExpected: "expected a value",
  ColonExpected: 'expected ":" after the key',
  CommaExpected: 'expected a comma before this, or a closing "}" or "]"',
  CloseBraceExpected: 'a closing "}" is missing',
  CloseBracketExpected: 'a closing "]" is missing',
  EndOfFileExpected: 'there is more after the end; look for a "}" too many above',
  UnexpectedEndOfComment: 'the comment is not closed with "*/"',
  UnexpectedEndOfString: "the string is not closed on its line; write a line break as \\n",
  UnexpectedEndOfNumber: "the number is incomplete",
  InvalidUnicode: "\\u needs four hexadecimal digits; write a backslash as \\\\",
  InvalidEscapeCharacter: "unknown escape in the string; write a backslash as \\\\",
  InvalidCharacter: "the string holds a control character; write a tab as \\t",
};

/** The parser recurses, so depth is checked with the scanner first. */
function tooDeepAt(text: string): number | undefined {
  const scanner = jsonc.createScanner(text, true);
  let depth = 0;
  while (scanner.getPosition() < text.length) {
    scanner.scan();
    const first = text[scanner.getTokenOffset()];
    if (first === "{" || first === "[") depth++;
    if ((first === "}" || first === "]") && depth > 0) depth--;
    if (depth > MAX_DEPTH) return scanner.getTokenOffset();
  }
  return undefined;
}

function convert(node: jsonc.Node, source: RenderedText): SyntaxNode {
  const offset = source.origin(node.offset);
  const children = node.children ?? [];
  if (node.type === "array")
    return { kind: "list", offset, items: children.map((it) => convert(it, source)) };
  if (node.type === "object") {
    const entries = children.flatMap(({ children: [key, value] = [] }) =>
      key && value ? [entryOf(source, key.value, key.offset, convert(value, source))] : [],
    );
    return { kind: "map", offset, entries };
  }
  const written =
    node.type === "string" ? node.value : source.text.slice(node.offset, node.offset + node.length);
  const text = source.fill(written);
  if (text !== written) {
    const unquoted = node.type === "string" ? undefined : "json";
    return { kind: "scalar", offset, value: text, text, literal: source.fill(written, "\0"), unquoted };
  }
  return { kind: "scalar", offset, value: node.value, text };
}

/** JSON with comments and trailing commas. Undefined without an error means that the text holds nothing. */
export function parseJson(source: RenderedText, report: Report): SyntaxNode | undefined {
  const deep = tooDeepAt(source.text);
  if (deep !== undefined) return report.error(TOO_DEEP, source.origin(deep));
  const errors: jsonc.ParseError[] = [];
  let root: jsonc.Node | undefined;
  try {
    root = jsonc.parseTree(source.text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  } catch (error) {
    // Brackets of the wrong kind can hide depth from the scan above.
    if (!(error instanceof RangeError)) throw error;
    return report.error(TOO_DEEP);
  }
  if (errors.length === 0) return root && convert(root, source);

  const faults = errors.map(({ error, offset }) => ({
    offset,
    advice: ADVICE[jsonc.printParseErrorCode(error)] ?? "",
  }));
  for (const { offset, advice } of describeSyntaxErrors("JSON", source.text, faults))
    report.error(advice, source.origin(offset));
  return undefined;
}
