import assert from "node:assert/strict";
import { load, unlessRefused } from "../product.js";
import { expand } from "../random.js";

const { HclError, parseHcl } = await load("hcl/index.js");

const RULES = {
  start: ["«body»", "\ufeff«body»"],
  body: ["«entry»", "«entry»«gap»«body»"],
  gap: ["\n", "\r\n", " ", ",", " # c\n", "// c\n", "/* c\n */"],
  entry: ["«name» = «value»", "«name» {«body»}", '«name» "«text»" «name» {}'],
  name: ["a", "service", "a-b.c", "é", "__proto__", '"«text»"'],
  value: [
    ...["true", "0", "-1", "0644", "0x1F", "1.5e3", "[]", "[«value», «value»,]", "{«body»}", '"«text»"'],
    "<<E\n«text»\nE\n",
    "<<-E\r\n  «text»\r\n  E\r\n",
  ],
  text: [
    "",
    "a b",
    "«text»«text»",
    "$",
    '$\u007bf("{}")}',
    ...String.raw`\n \" \\ \x41 \303 \u00e9 \U0001F600`.split(" "),
  ],
};

export const generate = (random) => Buffer.from(random.mutate(expand(RULES, random)));

const quote = (text) =>
  `"${text.replace(/["\\$\n]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`)}"`;

/** The plainest way to write a tree. */
function print(node) {
  if (node.kind === "list") return `[${node.items.map(print).join(",")}]`;
  if (node.kind === "map")
    return `{${node.entries.map(({ name, value }) => `${quote(name)}=${print(value)}`).join("\n")}}`;
  return typeof node.value === "string" ? quote(node.value) : String(node.value);
}

export function check(input) {
  const text = input.toString();
  let printed;
  try {
    printed = print(parseHcl(text));
  } catch (error) {
    if (!(error instanceof HclError)) throw error;
    const line = text.split("\n")[error.line - 1];
    assert.ok(error.column >= 1 && error.column <= line.length + 1, "an error names no place in the text");
    return false;
  }
  assert.equal(
    print(parseHcl(printed.slice(1, -1))),
    printed,
    "a tree reads differently when it is written out",
  );
  return true;
}

const refused = (text) => unlessRefused(HclError, () => parseHcl(text));

export const shapes = {
  blocks: [500, (n) => 'service "a" { tags = ["a", 1] } # c\n'.repeat(n), parseHcl],
  escapes: [2000, (n) => `a = "${"\\x41$\\n".repeat(n)}"`, parseHcl],
  "a long heredoc": [2000, (n) => `a = <<-E\n${"  E a\n".repeat(n)}  E\n`, parseHcl],
  "open interpolations": [5000, (n) => `a = "${"$\u007b".repeat(n)}`, refused],
  "a long bad number": [5000, (n) => `a = ${"1".repeat(n)}x`, refused],
};
