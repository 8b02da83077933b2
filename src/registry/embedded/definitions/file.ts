import { Report } from "../../../config/problem.js";
import { decode, readBytes } from "../../../config/syntax/decode.js";
import { parseJson } from "../../../config/syntax/json.js";
import { type SyntaxNode, verbatim } from "../../../config/syntax/tree.js";
import { DefinitionError, type FieldPath, keyOf } from "./fields.js";

/** Consul reads JSON as HCL, in which each of these keys may be repeated and every occurrence counts. */
const REPEATABLE = /^(services?|checks?|watches)$/i;

export type DefinitionParser = (text: string, report: Report) => SyntaxNode | undefined;

const json: DefinitionParser = (text, report) => parseJson(verbatim(text), report);

/** One file of `config_dir`, which knows the line of each of its keys. */
export class DefinitionFile {
  readonly report: Report;
  readonly #tree: SyntaxNode | undefined;

  constructor(path: string, parse = json) {
    this.report = new Report(path);
    const bytes = readBytes(path, this.report);
    const text = bytes && decode(bytes, this.report);
    const tree = text === undefined ? undefined : parse(text, this.report);
    this.#tree = tree && this.#mergeRepeats(tree, []);
  }

  /** Undefined if the file holds nothing, or cannot be parsed. */
  get value(): unknown {
    return this.#tree && plain(this.#tree);
  }

  note(severity: "error" | "warning", path: FieldPath, message: string): void {
    this.report.add({ severity, key: keyOf(path), message, offset: this.#offsetOf(path) });
  }

  /** Reports what `read` finds wrong, so that the other definitions are still looked at. */
  attempt(read: () => void): void {
    try {
      read();
    } catch (error) {
      if (!(error instanceof DefinitionError)) throw error;
      this.note("error", error.path, error.reason);
    }
  }

  #mergeRepeats(node: SyntaxNode, path: FieldPath): SyntaxNode {
    if (node.kind === "scalar") return node;
    if (node.kind === "list")
      return { ...node, items: node.items.map((item, at) => this.#mergeRepeats(item, [...path, at])) };
    const entries = new Map<string, (typeof node.entries)[number]>();
    for (const entry of node.entries) {
      const { name, offset } = entry;
      const value = this.#mergeRepeats(entry.value, [...path, name]);
      const earlier = entries.get(name);
      if (!earlier) entries.set(name, { ...entry, value });
      else if (REPEATABLE.test(name)) {
        const items = [earlier.value, value].flatMap((each) => (each.kind === "list" ? each.items : [each]));
        entries.set(name, { ...earlier, value: { kind: "list", offset: earlier.offset, items } });
      } else
        this.report.add({
          severity: "error",
          key: keyOf([...path, name]),
          message: "is given twice",
          offset,
        });
    }
    return { ...node, entries: [...entries.values()] };
  }

  /** The offset in the file of the deepest part of the path that exists there. */
  #offsetOf(path: FieldPath): number | undefined {
    let node = this.#tree;
    let offset = node?.offset;
    for (const step of path) {
      const entry = node?.kind === "map" ? node.entries.find(({ name }) => name === step) : undefined;
      node = node?.kind === "list" ? node.items[Number(step)] : entry?.value;
      offset = (entry ?? node)?.offset ?? offset;
    }
    return offset;
  }
}

function plain(node: SyntaxNode): unknown {
  if (node.kind === "scalar") return node.value;
  if (node.kind === "list") return node.items.map(plain);
  return Object.fromEntries(node.entries.map(({ name, value }) => [name, plain(value)]));
}
