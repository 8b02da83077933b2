import { expect, test } from "vitest";
import { HclError, type HclValue, parseHcl } from "./index.js";

/** An object becomes a list of pairs, so that repeated names show. */
function plain(node: HclValue): unknown {
  if (node.kind === "scalar") return node.value;
  if (node.kind === "list") return node.items.map(plain);
  return node.entries.map(({ name, value }) => [name, plain(value)]);
}

test.each([
  ["0644", 420],
  ["0x1F", 31],
  ["-12", -12],
  ["1.5e3", 1500],
  ["false", false],
  [String.raw`"a\n\t\"\\ \u00e9\U0001F600 \xc3\xa9\101 $ $$ # //"`, 'a\n\t"\\ é😀 éA $ $$ # //'],
  ['"<$\u007bf("a\\q", {b})\n}>"', '<$\u007bf("a\\q", {b})\n}>'],
  ['<<EOT\n "a\\n" EOT\n\nEOT', ' "a\\n" EOT\n\n'],
  ["<<EOT\r\na\r\nEOT\r\n", "a\n"],
  ["<<EOT\nEOT", ""],
  ["<<-EOT\n    a\n  b\n  EOT\n", "  a\nb\n"],
  ["<<-EOT\n  a\nb\n  EOT\n", "  a\nb\n"],
  ['[1, [true], # c\n "b", <<E\nc\nE\n, ]', [1, [true], "b", "c\n"]],
  [
    "[{ b = 1, c = 2 }, {}]",
    [
      [
        ["b", 1],
        ["c", 2],
      ],
      [],
    ],
  ],
])("reads the value %j", (text, value) => {
  expect(plain(parseHcl(`a = ${text}`))).toEqual([["a", value]]);
});

test("reads comments, labels and repeated blocks", () => {
  const text = '\ufeff# a\r\n/* b\n */ x-1.y "l" m { "k k" = 1 } // c\r\n__proto__ {}, __proto__ = {}';
  expect(plain(parseHcl(text))).toEqual([
    ["x-1.y", [["l", [["m", [["k k", 1]]]]]]],
    ["__proto__", []],
    ["__proto__", []],
  ]);
  expect(plain(parseHcl(" # nothing"))).toEqual([]);
});

test.each([
  ["\n  a = secret", "2:7: expected a value"],
  ["a =", "1:4: expected a value"],
  ["a: 1", '1:1: expected "=" or "{"'],
  ['a "b" = 1', '1:1: expected "=" or "{"'],
  ["a {\n b {}\n", '1:3: this "{" is not closed'],
  ["a = 1\n}", '2:1: this "}" closes nothing'],
  ["a = [1 2]", "1:8: expected a comma"],
  ["a = [1,", '1:5: this "[" is not closed'],
  ['a = "secret\n"', "1:5: the string is not closed"],
  ['a = "\\d"', "1:6: unknown escape"],
  ['a = "\\UFFFFFFFF"', "1:6: there is no character"],
  ['a = "$\u007b"', "1:6: this"],
  ["a = <<E\nsecret", "1:5: the heredoc is not closed"],
  ["a = <<E x\nE", "1:5: a heredoc starts"],
  ["a = 10s", "1:5: this is not a number"],
  ["a = 089", "1:5: a number that starts with 0"],
  ["a = 1e999", "1:5: the number is too large"],
  ["/* a", "1:1: the comment is not closed"],
])("refuses %j", (text, message) => {
  expect(() => parseHcl(text)).toThrow(HclError);
  expect(() => parseHcl(text)).toThrow(message);
  expect(() => parseHcl(text)).not.toThrow("secret");
});

test("keeps to its limits", () => {
  expect(parseHcl(`${"a{".repeat(64)}${"}".repeat(64)}`).entries).toHaveLength(1);
  for (const text of ["a{".repeat(65), `a=${"[".repeat(100_000)}`, "a ".repeat(100_000)]) {
    expect(() => parseHcl(text)).toThrow("more than 64 levels");
  }
  expect(() => parseHcl(" ".repeat(8 * 1024 * 1024 + 1))).toThrow("longer than the limit");
  expect(() => parseHcl(`a=[${"[],".repeat(500_000)}]`)).toThrow("more than 500000 values");
});
