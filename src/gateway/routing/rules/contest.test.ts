import { describe, expect, test } from "vitest";
import { authentication as written } from "../../../../test/support/identity.js";
import {
  all,
  any,
  claiming,
  FABIO,
  GUARD,
  host,
  not,
  path,
  placed,
  prefix,
  routerOf,
  ruled,
  subjectOf,
  TAGS,
} from "../../../../test/support/rules.js";
import { routedHosts } from "../../../control/acme/hosts.js";
import { clashesOf } from "../../../control/snapshot.js";
import { kv } from "../../../sources/kv/index.js";
import { narrowed } from "../../../sources/tags/hosts.js";
import { allowDeny } from "../../../stages/allow-deny/index.js";
import { uncachedSiblings } from "../../../stages/cache/siblings.js";
import { configSchema } from "../../../stages/config.js";
import { type PathChange, rewritePath } from "../../../stages/rewrite-path/index.js";
import type { ApplicationEntry } from "../../snapshot.js";
import { stepOf } from "../../stage.js";
import type { RuleTest } from "./rule.js";

const SHARED = { backend: { service: "shared" } };
const GUARDED = { ...SHARED, ...GUARD };
const ON_HOST = { host: "example.com", path: "/" };
const { authentication } = configSchema.parse({
  authentication: {
    ...written,
    mode: "graphical",
    graphical: { login_route: "/login" },
    provider: { url: "http://127.0.0.1:81", service: "id" },
  },
});

describe.each<[string, (listed?: string[]) => ApplicationEntry]>([
  ["a rule", (listed) => claiming(ruled("tag", host("example.com")), listed)],
  ["our own tags", (listed) => claiming(placed("tag", ON_HOST, {}, TAGS), listed)],
])("a route from %s", (_name, tag) => {
  const ours = [
    placed("admin", { path: "/admin" }, GUARD),
    placed("help", { path: "/admin/help" }),
    placed("store", { patterns: { "/store/:id": "/:id" } }, GUARD, kv),
    placed("named", { path: "/named" }, GUARD, TAGS),
  ];
  const paths = ["/admin/x", "//%61dmin", "/store/1", "/admin/help", "/named", "/x"].map(
    (it) => `example.com${it}`,
  );

  test("takes no request from a guarded route of the file or KV", () => {
    const { ask, follow, table } = routerOf([tag(), ...ours]);
    expect(paths.map((it) => ask(it))).toEqual(["admin", "admin", "store", "tag", "tag", "tag"]);
    expect(follow("example.com/store/1").match?.upstreamTarget).toBe("/1");
    expect(table.tagOutcomes("example.com", "/admin", subjectOf({}))).toMatchObject([
      { outcome: "yields", to: { route: { entry: { name: "admin" } } } },
    ]);
  });

  test.each(["example.com", "*.com"])("does if %s is listed", (listed) => {
    const { ask } = routerOf([tag([listed]), ...ours]);
    expect(new Set(paths.map((it) => ask(it)))).toEqual(new Set(["tag"]));
  });

  test("leaves the identity provider its requests, although that has no guard", () => {
    const id = placed("id", { path: "/id" }, { auth: { disable: true } });
    const open = placed("open", { path: "/open" }, { auth: { disable: true } });
    const { ask } = routerOf([tag(), id, open], { authentication });
    expect([ask("example.com/id/authenticate"), ask("example.com/open")]).toEqual(["id", "tag"]);
  });

  test("displaces no guarded route by its name or its place", () => {
    expect(routerOf([tag(["example.com"]), placed("tag", { path: "/a" }, GUARD)]).ask("example.com/b")).toBe(
      404,
    );
    expect(routerOf([tag(["example.com"]), placed("file", ON_HOST, GUARD)]).ask("example.com/b")).toBe(
      "file",
    );
  });

  test("gets what the guarded route's conditions pass over, unless it leads to the same backend", () => {
    const routing = { path: "/admin", strip_prefix: false, headers: { "X-Staff": "1" } };
    const apart = routerOf([tag(), placed("admin", routing, GUARD)]);
    expect(apart.follow("example.com/admin")).toMatchObject({ result: "tag", vary: ["x-staff"] });
    expect(apart.ask("example.com/admin", { headers: [["X-Staff", "1"]] })).toBe("admin");
    const toTag = placed("admin", routing, { ...GUARD, backend: { service: "tag" } });
    expect(routerOf([tag(), toTag]).ask("example.com/admin")).toBe(403);
    expect(routerOf([tag(["example.com"]), toTag]).ask("example.com/admin")).toBe("tag");
  });

  test("is no way to another spelling of a guarded path on its backend", () => {
    const { ask } = routerOf([
      tag(),
      placed("admin", { path: "/admin" }, { ...GUARD, backend: { service: "tag" } }),
    ]);
    expect(["/ADMIN", "/admin;x", "/OTHER"].map((it) => ask(`example.com${it}`))).toEqual([400, 400, "tag"]);
  });

  test("counts for return addresses and certificates only by its listed hosts", () => {
    const config = configSchema.parse({});
    expect([routerOf([tag()]).table.namesHost("example.com"), routedHosts([tag()], config)]).toEqual([
      false,
      [],
    ]);
    const listed = [tag(["example.com"])];
    expect([routerOf(listed).table.namesHost("Example.com"), routedHosts(listed, config)]).toEqual([
      true,
      ["example.com"],
    ]);
  });
});

test("a listed host grants nothing to an alternative that names no host", () => {
  const tag = claiming(ruled("tag", any(host("example.com"), prefix("/admin/x"))), ["example.com"]);
  const { ask } = routerOf([tag, placed("admin", { path: "/admin" }, GUARD)]);
  expect([ask("example.com/admin/x"), ask("example.org/admin/x")]).toEqual(["tag", "admin"]);
});

test("a listed host does not open other spellings of a guarded path", () => {
  const tag = claiming(ruled("tag", all(host("example.com"), prefix("/admin"))), ["example.com"]);
  const { ask } = routerOf([
    tag,
    placed("admin", { path: "/admin" }, GUARDED),
    placed("open", { path: "/" }, SHARED),
  ]);
  expect([ask("example.com/admin"), ask("example.com/ADMIN"), ask("example.com/X")]).toEqual([
    "tag",
    400,
    "open",
  ]);
});

test("a host expression that is held to the listed hosts does not compete as one of them", () => {
  const listed = ["a.example.com"];
  const tag = claiming(ruled("tag", narrowed({ kind: "host_regex", regex: "." }, listed)), listed);
  const { ask } = routerOf([tag, placed("file", { host: "*.example.com", path: "/file" })]);
  expect([ask("a.example.com/file"), ask("a.example.com/"), ask("b.example.com/")]).toEqual([
    "file",
    "tag",
    404,
  ]);
});

test("the host of the defaults counts on a route from tags", () => {
  const { table } = routerOf([claiming(placed("tag", ON_HOST, {}, TAGS))], { defaultHosts: ["example.com"] });
  expect(table.namesHost("example.com")).toBe(true);
});

describe("an open rule beside a guarded one on the same backend", () => {
  const beside = (guarded: RuleTest, open = prefix("/"), source?: typeof FABIO) =>
    routerOf([ruled("guarded", guarded, 2, GUARDED, source), ruled("open", open, 1, SHARED, source)]).ask;

  test.each<[RuleTest, string, string | number]>([
    [prefix("/admin"), "/%61dmin", "guarded"],
    [prefix("/admin"), "//admin", "guarded"],
    [prefix("/admin"), "/ADMIN", 400],
    [prefix("/admin"), "/%2561dmin", 400],
    [prefix("/admin"), "/Other;x/%2F/", "open"],
    [prefix("/Admin"), "/admin", 400],
    [prefix("/admin/"), "/admin;x/y", 400],
    [prefix("/admin/"), "/admin%2Fy", 400],
    [prefix("/admin/"), "/admin", "open"],
    [prefix("/x@y"), "/x%40y", 400],
    [prefix("/é"), "/e%CC%81", 400],
    [path("/metrics"), "/metrics/", 400],
    [path("/metrics/"), "/metrics", 400],
    [path("/metrics"), "/metrics;x", 400],
    [{ kind: "path_regex", regex: "^/a/[0-9]+$" }, "/A/1", 400],
    [{ kind: "path_regex", regex: "^/a/[0-9]+$" }, "/a/1/", 400],
    [{ kind: "path_regex", regex: "^/Admin" }, "/admin", 400],
    [{ kind: "exact_method", anyOf: ["POST"] }, "/A", "open"],
  ])("%j and %s: %s", (rule, target, expected) => {
    expect(beside(rule)(target)).toBe(expected);
  });

  test("is held to Fabio's reading, which keeps slashes and decodes them", () => {
    expect(beside(prefix("/admin"), prefix("/"), FABIO)("//admin")).toBe(400);
    const { ask } = routerOf([
      ruled("open", prefix("/pub/"), 2, SHARED, FABIO),
      ruled("guarded", prefix("/"), 1, GUARDED, FABIO),
    ]);
    expect([ask("/pub%2Fx"), ask("/pub/a%2Fb")]).toEqual([400, "open"]);
  });

  test("serves what it comes first for", () => {
    const inside: RuleTest = { kind: "client", ranges: ["10.0.0.0/8"] };
    const { ask } = routerOf([
      ruled("open", any(inside, not(prefix("/admin"))), 2, SHARED),
      ruled("guarded", all(), 1, GUARDED),
    ]);
    expect([ask("/ADMIN", { address: "10.0.0.1" }), ask("/ADMIN"), ask("/admin"), ask("/X")]).toEqual([
      "open",
      400,
      "guarded",
      "open",
    ]);
  });

  test("may differ from it in case alone", () => {
    expect(beside(prefix("/a"), prefix("/A"))("/A")).toBe("open");
  });

  test.each<PathChange>([
    { kind: "strip", prefixes: ["/api"] },
    { kind: "strip_regex", regexes: ["^/ap[a-z]"] },
  ])("is no way past a guard among the steps by %j within a segment", (change) => {
    const strip = stepOf(rewritePath, change, "strip");
    const guard = stepOf(allowDeny, { allow: GUARD.allow, deny: [] }, "guard");
    const { ask } = routerOf([
      { ...ruled("guarded", prefix("/api/admin"), 2, SHARED), steps: [guard, strip] },
      { ...ruled("open", prefix("/api"), 1, SHARED), steps: [strip] },
    ]);
    expect(["/apiadmin", "/%61piADMIN/x", "/apiary", "/api/x"].map((it) => ask(it))).toEqual([
      400,
      400,
      "open",
      "open",
    ]);
  });
});

test("tells what became of each rule that fits", () => {
  const put: RuleTest = { kind: "exact_method", anyOf: ["PUT"] };
  const { table } = routerOf([
    ruled("put", all(put, prefix("/a")), 3),
    ruled("first", prefix("/a/b"), 2),
    ruled("second", prefix("/a"), 1),
    ruled("elsewhere", all(put, prefix("/b")), 1),
    ruled("fabio", prefix("/a"), 0, {}, FABIO),
  ]);
  const outcomes = table.tagOutcomes("", "/a/b", subjectOf({}));
  expect(
    outcomes.map(({ candidate, outcome, to }) => [candidate.route.entry.name, outcome, to?.route.entry.name]),
  ).toEqual([
    ["fabio", "outranked", "first"],
    ["put", "fails", undefined],
    ["first", "wins", undefined],
    ["second", "later", "first"],
  ]);
  expect(table.rulesFor("", "/b").map(({ entry }) => entry.name)).toEqual(["elsewhere"]);
});

test("a rule that takes the writes of a cached one purges it", () => {
  const cached = ruled("reads", prefix("/a"), 1, { caching: { enabled: true } });
  const entries = [
    cached,
    ruled("writes", { kind: "exact_method", anyOf: ["PUT"] }, 2),
    ruled("other", prefix("/b")),
  ];
  expect(uncachedSiblings(entries, [cached])).toEqual(new Set(["writes"]));
});

test("a rule on a path that the gateway answers itself is a clash", () => {
  const { table, plan } = routerOf([ruled("a", any(path("/x"), path("/login"))), ruled("b", prefix("/"))], {
    authentication,
  });
  expect(clashesOf(table, plan).map(({ loser }) => loser.name)).toEqual(["a"]);
});
