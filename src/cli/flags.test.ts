import { expect, test } from "vitest";
import { parseFlags, port, repeated, text, toggle } from "./flags.js";

const table = {
  name: text("NAME", "", "x"),
  port: port("", 80),
  debug: toggle(""),
  tag: repeated("TAG", ""),
};

test.each([
  [[], { name: "x", port: 80, debug: false, tag: [] }, []],
  [["-name", "-a", "--port=0", "--debug"], { name: "-a", port: 0, debug: true }, []],
  [["-name=a=b", "-debug", "-debug=false"], { name: "a=b", debug: false }, []],
  [["-name="], { name: "" }, []],
  [["a", "-tag", "1", "-", "-tag=2", "--", "-debug", "--"], { tag: ["1", "2"] }, ["a", "-", "-debug", "--"]],
])("reads %j", (args, flags, positionals) => {
  expect(parseFlags(table, args)).toMatchObject({ flags, positionals });
});

test.each([
  ["-port", "-port needs a value"],
  ["-port=65536", 'from 0 to 65535, not "65536"'],
  ["-port=", "a whole number"],
  ["-debug=maybe", "true or false"],
  ["-__proto__=1", "unknown flag"],
  ["-constructor", "unknown flag"],
])("refuses %s", (arg, message) => {
  expect(() => parseFlags(table, [arg])).toThrow(message);
});
