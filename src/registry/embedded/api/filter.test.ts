import { expect, test } from "vitest";
import type { ApiRequest } from "./call.js";
import { filterOf } from "./filter.js";

const keeps = (filter: string, record: object): boolean =>
  filterOf({ params: new URLSearchParams({ filter }) } as ApiRequest, ["ID", "Meta."])(record);

test("a selector may reach far below the end of a record", () => {
  const selector = `Meta${".a".repeat(2000)}`;
  expect(keeps(`${selector} is empty`, { Meta: { a: [{ a: "x" }] } })).toBe(true);
  expect(keeps(`${selector} == x`, { Meta: { a: "x" } })).toBe(false);
});

test.each([
  `ID matches "(?i)[${"B-\u{1e942}".repeat(900)}]"`,
  `ID matches \`(?s-m:(?si)${"[B-\\x{1E942}]".repeat(11)})\``,
  Array(11).fill('not ID matches "(?i)[B-\\uffff]"').join(" or "),
  `ID matches \`${"\\pL|".repeat(201)}\``,
])("patterns that are slow to compile are refused (%#)", (filter) => {
  expect(() => keeps(filter, {})).toThrow("too many Unicode classes or ranges");
});

test.each(["(?i)^[а-я]\\pL[一-龥]$", `^${"[Я-\\x{FFFF}]?".repeat(11)}$`])("%s is accepted", (pattern) => {
  expect(keeps(`ID matches \`${pattern}\``, { ID: "Яя中" })).toBe(true);
});
