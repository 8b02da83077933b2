/** Parses one file of Traefik's dynamic configuration, which is a Go template for YAML or TOML. */

import { createRequire } from "node:module";
import { display, parseTemplate, TemplateError } from "../../go-template/index.js";
import type { Report } from "../problem.js";
import { decode, readBytes } from "../syntax/decode.js";
import type { Environment } from "../syntax/render.js";
import { MAX_DEPTH, type SyntaxNode, TOO_DEEP, verbatim } from "../syntax/tree.js";
import { parseYaml } from "../syntax/yaml.js";
import { TEXT_FUNCTIONS } from "./default-rule.js";

/** It has one of `entries`, `items` and `value`. TOML's parser keeps no places, so its nodes have no offset. */
export interface DynamicNode {
  readonly offset?: number | undefined;
  readonly entries?: readonly {
    readonly name: string;
    readonly offset?: number;
    readonly value: DynamicNode;
  }[];
  readonly items?: readonly DynamicNode[];
  /** A number stays text, so that one such as 007 is not changed. */
  readonly value?: string | boolean | null;
}

const offsetAt = (text: string, line: number, column: number): number =>
  text.split("\n", line - 1).reduce((sum, { length }) => sum + length + 1, column - 1);

function fromYaml(node: SyntaxNode, report: Report): DynamicNode {
  const { offset } = node;
  if (node.kind === "list") return { offset, items: node.items.map((item) => fromYaml(item, report)) };
  if (node.kind === "scalar")
    return { offset, value: typeof node.value === "number" ? node.text : node.value };
  const names = new Set<string>();
  const entries = node.entries.flatMap(({ name, offset, value }) => {
    if (names.has(name)) return report.error("this key is given twice; remove one", offset) ?? [];
    names.add(name);
    return { name, offset, value: fromYaml(value, report) };
  });
  return { offset, entries };
}

function fromToml(value: unknown, depth = 0): DynamicNode {
  if (depth > MAX_DEPTH) throw new RangeError(TOO_DEEP);
  if (Array.isArray(value)) return { items: value.map((item) => fromToml(item, depth + 1)) };
  if (value instanceof Date) return { value: value.toISOString() };
  if (typeof value !== "object" || value === null)
    return { value: typeof value === "boolean" ? value : String(value) };
  return {
    entries: Object.entries(value).map(([name, each]) => ({ name, value: fromToml(each, depth + 1) })),
  };
}

function parseToml(text: string, report: Report): DynamicNode | undefined {
  const toml = createRequire(import.meta.url)("smol-toml") as typeof import("smol-toml");
  try {
    return fromToml(toml.parse(text, { integersAsBigInt: true }));
  } catch (error) {
    if (error instanceof RangeError) return report.error(TOO_DEEP);
    if (!(error instanceof toml.TomlError)) throw error;
    // The further lines of the message quote the file, which may hold a password.
    const [cause = ""] = error.message.replace(/^Invalid TOML document: /, "").split("\n");
    return report.error(`is not valid TOML: ${cause}`, offsetAt(text, error.line, error.column));
  }
}

function rendered(text: string, env: Environment, report: Report): string | undefined {
  if (!text.includes("{{")) return text;
  try {
    const variable = (name: string): string => (Object.hasOwn(env, name) && env[name]) || "";
    const template = parseTemplate(report.file, text, {
      ...TEXT_FUNCTIONS,
      env: { arity: 1, call: ([name = ""]) => variable(display(name)) },
    });
    report.text = template.render(null);
    return report.text;
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    return report.error(`its template fails: ${error.reason}`, offsetAt(text, error.line, error.column));
  }
}

const isToml = (path: string, text: string): boolean =>
  /\.toml$/i.test(path) || (!/\.ya?ml$/i.test(path) && /^\[/m.test(text));

/** Undefined for a file that is empty, or whose fault has been reported. */
export function readDynamicTree(path: string, env: Environment, report: Report): DynamicNode | undefined {
  const bytes = readBytes(path, report);
  const written = bytes && decode(bytes, report);
  const text = written && rendered(written, env, report);
  if (!text) return undefined;
  if (isToml(path, text)) return parseToml(text, report);
  const tree = parseYaml(verbatim(text), report);
  return tree && fromYaml(tree, report);
}
