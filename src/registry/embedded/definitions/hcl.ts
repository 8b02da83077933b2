import type { Report } from "../../../config/problem.js";
import { parseHclOrJson } from "../../../config/syntax/hcl.js";
import type { MapEntry, SyntaxNode } from "../../../config/syntax/tree.js";

/** Each of these blocks is one more item of a list. Any other block that is repeated adds to the first. */
const LISTS = /^(services?|checks?|watches|upstreams|paths)$/i;

function combine(name: string, values: readonly SyntaxNode[]): SyntaxNode {
  const last = values.at(-1) as SyntaxNode;
  if (last.kind === "scalar") return last;
  const items = values.flatMap((value) => (value.kind === "list" ? value.items : [value]));
  const maps = items.filter((item) => item.kind === "map");
  const isObject = !LISTS.test(name) && maps.length > 0 && maps.length === items.length;
  if (!isObject) return { kind: "list", offset: last.offset, items: items.map(asJson) };
  return asJson({ kind: "map", offset: last.offset, entries: maps.flatMap(({ entries }) => entries) });
}

/** The tree that the same definitions have in JSON, where no name is repeated. */
function asJson(node: SyntaxNode): SyntaxNode {
  if (node.kind !== "map") return node;
  const byName = new Map<string, { readonly first: MapEntry; readonly values: SyntaxNode[] }>();
  for (const entry of node.entries) {
    const earlier = byName.get(entry.name);
    if (earlier) earlier.values.push(entry.value);
    else byName.set(entry.name, { first: entry, values: [entry.value] });
  }
  const entries = [...byName].map(([name, { first, values }]) => ({
    ...first,
    value: combine(name, values),
  }));
  return { ...node, entries };
}

export function parseHclDefinitions(text: string, report: Report): SyntaxNode | undefined {
  const tree = parseHclOrJson(text, report);
  return tree && asJson(tree);
}
