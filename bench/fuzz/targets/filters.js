import assert from "node:assert/strict";
import { load, unlessRefused } from "../product.js";
import { expand } from "../random.js";

const { filterOf } = await load("registry/embedded/api/filter.js");
const { HEALTH } = await load("registry/embedded/api/records.js");
const { RegistryError } = await load("registry/port.js");

const RECORD = {
  Node: { Node: "n", Meta: null },
  Service: { Service: "web", Port: 80, Tags: ["a", "b"], Meta: { a: "a".repeat(40), toString: "b" } },
  Checks: [{ Status: "passing" }, { Status: "critical" }],
};

const RULES = {
  start: ["«match»", "«match»", "not «start»", "(«start»)", "«start» and «start»", "«start» or «start»"],
  match: [
    "«selector» «operator» «value»",
    "«value» «in» «selector»",
    "«selector» is «empty»",
    "«selector» matches `«pattern»`",
  ],
  selector:
    'Service.Service Service.Port Service.Tags Service.Meta Service.Meta.a Service.Meta["__proto__"] Service.Meta.constructor.name Node.Meta.a Checks.Status'.split(
      " ",
    ),
  operator: ["==", "!=", "contains", "not contains", "not matches"],
  in: ["in", "not in"],
  empty: ["empty", "not empty"],
  value: ["a", "web", "80", "-1.5", '"\\u00e9\\""', "`a`", '""', "a.b"],
  pattern: [
    "«atom»",
    "«pattern»«pattern»",
    "(«pattern»)«count»",
    "(?i:«pattern»|«pattern»)«count»",
    "«atom»«count»",
  ],
  atom: String.raw`a . ^ $ \b \pL [^a-z] [[:alpha:]] \x{10FFFF} \Q)\E [B-\x{1E942}] (?P<n>a)`.split(" "),
  count: ["", "*", "+?", "{2}", "{0,30}", "{9,}", "{1000}"],
};

export const generate = (random) => Buffer.from(random.mutate(expand(RULES, random)));

const verdict = (filter) =>
  unlessRefused(RegistryError, () => filterOf({ params: new URLSearchParams({ filter }) }, HEALTH))?.(RECORD);

export function check(input) {
  const text = input.toString();
  const kept = verdict(text);
  if (kept === undefined) return false;
  // The wrapping may pass the limit on length or depth.
  assert.notEqual(verdict(`not (${text})`), kept, "a filter agrees with its negation");
  return true;
}

export const shapes = {
  alternatives: [15, (n) => `${"Service.Port == 1 or ".repeat(n)}Node.Node == n`, verdict],
  "a long selector": [200, (n) => `Service.Meta${".a".repeat(n)} is empty`, verdict],
  blanks: [400, (n) => `Node.Node is${" ".repeat(n)}x`, verdict],
  "an unfinished string": [200, (n) => `Node.Node == "${'\\"'.repeat(n)}`, verdict],
  "a long pattern": [100, (n) => `Service.Meta.a matches "${"a?b".repeat(n)}"`, verdict],
  "a pattern of groups": [60, (n) => `Service.Meta.a matches "${"(a|b)*".repeat(n)}"`, verdict],
};
