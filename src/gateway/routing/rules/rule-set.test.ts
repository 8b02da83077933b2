import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  type AskedRequest,
  all,
  any,
  FABIO,
  host,
  not,
  path,
  placed,
  prefix,
  routerOf,
  ruled,
  subjectOf,
  TRAEFIK,
} from "../../../../test/support/rules.js";
import { anchoredText } from "../regex-index.js";
import { Route } from "../route.js";
import { preparedRuleOf } from "./prepared-rule.js";
import type { RuleTest } from "./rule.js";
import { RuleFacts } from "./rule-facts.js";
import { hostsOfRule } from "./rule-hosts.js";
import { RuleIndex } from "./rule-index.js";
import { placesOfTest } from "./rule-places.js";

const header = (key: string, value: string): RuleTest => ({ kind: "header", key, value });
const takes = (rule: RuleTest, url: string, asked?: AskedRequest, source = TRAEFIK) =>
  routerOf([ruled("a", rule, 0, {}, source)]).ask(url, asked) === "a";

describe("how a rule reads a request", () => {
  test.each([
    ["/api", "/apiary", true, true],
    ["/admin", "/%61dmin", true, true],
    ["/admin", "/ADMIN", false, false],
    ["/admin", "//admin", true, false],
    ["/a/b", "/a//b", true, false],
    ["/a/b", "/a%2Fb", false, true],
    ["/c%2Fd", "/c%2fd", true, false],
    ["/x@y", "/x%40y", false, true],
    ["/s p", "/s%20p", true, true],
    ["/t%20p", "/t%20p", false, false],
    ["/é", "/%C3%A9", true, true],
    ["/é", "/\xc3\xa9", true, true],
    ["/a?b", "/a?b", false, false],
  ])("the prefix %s and the target %s: Traefik %s, Fabio %s", (text, target, ...expected) => {
    expect([TRAEFIK, FABIO].map((source) => takes(prefix(text), target, {}, source))).toEqual(expected);
  });

  test.each([
    [TRAEFIK, "//%61pi//a%2fb%20/?x=//%61", "/api/a%2fb%20/?x=//%61"],
    [FABIO, "/%61pi//a%2fb", "/api//a%2fb"],
    [TRAEFIK, "/a/%%32%65%%32%65/b", "/a/%%32%65%%32%65/b"],
  ])("the backend gets the path that the rule saw (%#)", (source, target, expected) => {
    expect(routerOf([ruled("a", all(), 0, {}, source)]).follow(target).match?.upstreamTarget).toBe(expected);
  });

  const preflight: AskedRequest = {
    method: "OPTIONS",
    headers: [
      ["Origin", "http://a.example.com"],
      ["Access-Control-Request-Method", "PUT"],
      ["Access-Control-Request-Headers", "x-a"],
    ],
  };
  test.each<[RuleTest, string, AskedRequest, boolean]>([
    [host("a.example.com"), "A.Example.com.:81/", {}, true],
    [host("::1"), "[::1]:80/", {}, true],
    [{ kind: "host_suffix", suffix: ".example.com" }, "a.b.example.com/", {}, true],
    [{ kind: "host_suffix", suffix: ".example.com", oneLabel: true }, "a.b.example.com/", {}, false],
    [{ kind: "host_suffix", suffix: ".example.com" }, "example.com/", {}, false],
    [{ kind: "host_regex", regex: "^r\\.example\\.com$" }, "R.example.com.:1/", {}, true],
    [{ kind: "port", port: 80 }, "example.com/", {}, true],
    [{ kind: "port", port: 80 }, "example.com:81/", {}, false],
    [path("/a"), "/a/", {}, false],
    [{ kind: "path_regex", regex: "^/r/[^/]+$" }, "/r/a%2Fb?c/d", {}, true],
    [
      header("x-a", "1"),
      "/",
      {
        headers: [
          ["X-A", "2"],
          ["X-A", "1"],
        ],
      },
      true,
    ],
    [header("x-a", "1"), "/", { headers: [["X-A", "2, 1"]] }, false],
    [
      header("x-a", "1, 2"),
      "/",
      {
        headers: [
          ["X-A", "1"],
          ["X-A", "2"],
        ],
      },
      false,
    ],
    [header("x-a", "1"), "/", preflight, false],
    [{ kind: "exact_method", anyOf: ["PUT"] }, "/", preflight, false],
    [{ kind: "exact_method", anyOf: ["OPTIONS"] }, "/", preflight, true],
    [{ kind: "exact_method", anyOf: ["GET"] }, "/", { method: "HEAD" }, false],
    [{ kind: "query", key: "q", value: "a b" }, "/?q=1&z;q=a+b", {}, true],
    [{ kind: "query", key: "q", value: "" }, "/?q", {}, true],
    [{ kind: "client", ranges: ["10.0.0.0/8"] }, "/", { address: "10.1.1.1" }, true],
    [{ kind: "client", ranges: ["10.0.0.0/8"] }, "/", {}, false],
  ])("%j and %s with %j: %s", (rule, url, asked, expected) => {
    expect(takes(rule, url, asked)).toBe(expected);
  });
});

test("the first rule of a source wins, and only that one meets the other routes", () => {
  const { ask } = routerOf([
    ruled("first", prefix("/a"), 9),
    ruled("hosted", host("example.com"), 1),
    ruled("fabio", prefix("/a/b/c"), 0, {}, FABIO),
    placed("file", { path: "/a/b" }),
    placed("pattern", { patterns: { "/a/:x/c/d": "/" } }),
  ]);
  const paths = ["/x", "/a", "/a/b", "/a/b/c", "/a/b/c/d"];
  expect(paths.map((it) => ask(`example.com${it}`))).toEqual(["hosted", "first", "file", "fabio", "pattern"]);
});

test("the host and the conditions of the defaults hold beside a rule", () => {
  const routing = { path: "/", strip_prefix: false, host: "*.example.com", methods: ["GET"] };
  const { ask } = routerOf([ruled("a", prefix("/a"), 0, { routing })]);
  expect([ask("a.example.com/a"), ask("example.org/a"), ask("a.example.com/a", { method: "PUT" })]).toEqual([
    "a",
    404,
    404,
  ]);
});

test("only the headers that could change the winner join Vary", () => {
  const { follow } = routerOf([
    ruled("beta", all(header("x-beta", "1"), prefix("/shop")), 3),
    ruled("shop", prefix("/shop"), 2),
    ruled("late", all(header("x-late", "1"), any(prefix("/shop"), prefix("/late"))), 1),
  ]);
  expect(["/shop", "/late", "/other"].map((it) => follow(it).vary)).toEqual([["x-beta"], ["x-late"], []]);
});

test("rules that are alike clash within one source, and the first in order wins", () => {
  const { table, ask } = routerOf([
    ruled("a", all(host("example.com"), prefix("/a")), 1),
    ruled("b", all(all(prefix("/a")), host("example.com")), 2),
    ruled("c", all(host("example.com"), path("/a"))),
    ruled("d", prefix("/d")),
    ruled("e", prefix("/d"), 0, {}, FABIO),
  ]);
  expect(table.clashes.map(({ winner, loser, subject }) => [winner.name, loser.name, subject])).toEqual([
    ["b", "a", "the rule of a"],
  ]);
  expect([ask("example.com/a"), ask("/d")]).toEqual(["b", "e"]);
});

test("a rule names the hosts that can make it hold", () => {
  const suffix: RuleTest = { kind: "host_regex", regex: "x", suffix: ".example.org" };
  const rule = any(host("a"), not(host("b")), not(not(all(host("c"), host("a")))), suffix, {
    kind: "host_regex",
    regex: "y",
  });
  expect(hostsOfRule(rule)).toEqual(["a", "c", "*.example.org"]);
});

test.each([
  ["^/api/v[0-9]", "/api/v"],
  ["^/apis?/x", "/api"],
  ["^/a\\.b$", "/a.b"],
  ["^/a|/b", ""],
  ["^(?i)/api", ""],
  ["^/ab(?i)*", "/a"],
  ["/api", ""],
])("all that %s matches begins with %j", (regex, text) => {
  expect(anchoredText(regex)).toBe(text);
});

describe("the index", () => {
  const model = ruled("a", all());
  const some = <T>(count: number, make: (n: number) => T): T[] =>
    Array.from({ length: count }, (_, n) => make(n));

  test("never lists the alternatives of a large rule", () => {
    const choices = some(40, (n) => any(host(`h${n}`), prefix("/".repeat(n + 1)), header(`x-${n}`, "1")));
    expect(placesOfTest(all(...choices)).length).toBeLessThanOrEqual(256);
    const wide = all(any(...some(100, (n) => host(`h${n}`))), any(...some(100, (n) => prefix(`/p${n}/`))));
    expect(placesOfTest(wide)).toHaveLength(100);
    expect(routerOf([ruled("a", wide)]).table.tagOutcomes("h7", "/p9/x", subjectOf({}))).toMatchObject([
      { outcome: "wins", candidate: { host: "h7", rulePath: "/p9/" } },
    ]);
  });

  test.each<[string, (n: number) => RuleTest]>([
    ["hosts", (n) => host(`h${n}`)],
    ["prefixes", (n) => prefix(`/p${n}/`)],
    ["paths on one host", (n) => all(host("h7"), any(path(`/p${n}/`), prefix(`/q${n}/`)))],
    ["both", (n) => any(all(host(`h${n % 10}`), prefix(`/p${n}/`)), host(`other${n}`))],
  ])("tries one of 1,000 rules on %s", (_name, make) => {
    const routes = some(1000, (n) => {
      const rule = { test: all({ kind: "listener", anyOf: ["http"] }, make(n)), order: [n], text: "" };
      return preparedRuleOf(new Route({ ...model, name: `r${n}`, rule }), rule);
    });
    const facts = Object.assign(new RuleFacts("h7", "/p7/", subjectOf({})), { path: "/p7/" });
    expect(
      new RuleIndex(routes.map((rule) => ({ rule, value: 0 })))
        .near(facts)
        .map(({ route }) => route.entry.name),
    ).toEqual(["r7"]);
  });

  test("keeps a host that starts with a dot apart from a wildcard", () => {
    const below = some(9, (n) =>
      ruled(`r${n}`, all({ kind: "host_suffix", suffix: ".example.com" }, path(`/${n}`))),
    );
    expect(routerOf([ruled("a", host(".example.com"), 1), ...below]).ask("a.example.com/3")).toBe("r3");
  });

  interface Asked {
    host: string;
    path: string;
    flag: string;
    listener: string;
  }
  type Place = [host: number, path: number];
  const HOSTS = ["a.example.com", "b.example.com", "x.a.example.com", "example.org"];
  const PATHS = ["/", "/a", "/ab", "/a/", "/a/b", "/b"];
  const lengthOf = (text: string) => text.replace(/\/$/, "").length;
  const hostPlace = (name: string): number => (name.startsWith("*") ? name.length : 99);

  /** Every alternative that holds, written out. */
  function alternatives(rule: RuleTest, asked: Asked): Place[] {
    const when = (holds: boolean, ofHost = 0, text = ""): Place[] =>
      holds ? [[ofHost, lengthOf(text)]] : [];
    if (rule.kind === "any") return rule.of.flatMap((it) => alternatives(it, asked));
    if (rule.kind === "all") {
      const join = (left: Place[], right: Place[]) =>
        left.flatMap((a) => right.map((b): Place => [Math.max(a[0], b[0]), Math.max(a[1], b[1])]));
      return rule.of.map((it) => alternatives(it, asked)).reduce(join, when(true));
    }
    if (rule.kind === "not") return when(alternatives(rule.of, asked).length === 0);
    if (rule.kind === "host") return when(rule.name === asked.host, 99);
    if (rule.kind === "host_suffix") return when(asked.host.endsWith(rule.suffix), rule.suffix.length + 1);
    if (rule.kind === "host_regex") return when(new RegExp(rule.regex).test(asked.host));
    if (rule.kind === "path") return when(rule.text === asked.path, 0, rule.text);
    if (rule.kind === "path_prefix") return when(asked.path.startsWith(rule.text), 0, rule.text);
    if (rule.kind === "path_regex") return when(new RegExp(rule.regex).test(asked.path), 0, "/a");
    if (rule.kind === "listener") return when(rule.anyOf.includes(asked.listener));
    return when(rule.kind === "header" && rule.value === asked.flag);
  }

  const leaf = fc.oneof(
    fc.constantFrom(...HOSTS).map(host),
    fc.constantFrom(...PATHS).map(prefix),
    fc.constantFrom(...PATHS).map(path),
    fc.constantFrom<RuleTest>(
      { kind: "host_suffix", suffix: ".example.com" },
      { kind: "host_suffix", suffix: ".a.example.com" },
      { kind: "host_regex", regex: "^[ab]" },
      { kind: "path_regex", regex: "^/a.+" },
      { kind: "listener", anyOf: ["http"] },
      header("x-flag", "1"),
    ),
  );
  const tree = (depth: number): fc.Arbitrary<RuleTest> => {
    if (depth === 0) return leaf;
    const parts = fc.array(tree(depth - 1), { minLength: 1, maxLength: 3 });
    const [ands, ors] = [parts.map((of) => all(...of)), parts.map((of) => any(...of))];
    return fc.oneof(leaf, ands, ands, ands, ors, tree(depth - 1).map(not));
  };
  const rules = fc.array(fc.tuple(tree(3), fc.nat(5), fc.constantFrom(TRAEFIK, FABIO)), {
    maxLength: 30,
    size: "max",
  });
  const ours = fc.uniqueArray(
    fc.tuple(fc.constantFrom("", "*.example.com", "a.example.com"), fc.constantFrom("/", "/a", "/a/b")),
    {
      maxLength: 3,
      selector: String,
    },
  );
  const requests = HOSTS.flatMap((host) =>
    [...PATHS, "/a/b/c"].flatMap((path) => [
      { host, path, flag: "1", listener: "http" },
      { host, path, flag: "2", listener: "https" },
    ]),
  );

  test("finds what trying every rule in order would", () => {
    const property = fc.property(rules, ours, (made, own) => {
      const entries = made.map(([rule, priority, source], n) =>
        ruled(`r${100 + n}`, rule, priority, {}, source),
      );
      const inOrder = entries.toSorted((a, b) => Number(b.rule?.order[0]) - Number(a.rule?.order[0]));
      const { ask } = routerOf([
        ...entries,
        ...own.map(([name, at], n) => placed(`f${n}`, { path: at, ...(name && { host: name }) })),
      ]);
      const wrong: object[] = [];
      for (const asked of requests) {
        const entrants = own.flatMap(([name, at], n) =>
          asked.host.endsWith(name.replace("*", "")) &&
          (name[0] !== "a" || name === asked.host) &&
          `${asked.path}/`.startsWith(at.replace(/\/?$/, "/"))
            ? { name: `f${n}`, key: [hostPlace(name) * Number(name !== ""), lengthOf(at), 0] }
            : [],
        );
        for (const source of [FABIO, TRAEFIK]) {
          const placesOf = ({ rule }: (typeof entries)[number]) => alternatives(rule?.test ?? any(), asked);
          const first = inOrder.find((entry) => entry.source === source && placesOf(entry).length > 0);
          if (first)
            entrants.push(...placesOf(first).map((it) => ({ name: first.name, key: [...it, -source.rank] })));
        }
        const score = ([a = 0, b = 0, c = 0]: number[]) => a * 10_000 + b * 100 + c;
        const [best] = entrants.sort((a, b) => score(b.key) - score(a.key));
        const got = ask(asked.host + asked.path, {
          listener: asked.listener,
          headers: [["X-Flag", asked.flag]],
        });
        if (got !== (best?.name ?? 404)) wrong.push({ asked, got, best });
      }
      expect(wrong).toEqual([]);
    });
    fc.assert(property, { seed: 16, numRuns: 200 });
  });
});
