import { expect, test } from "vitest";
import { Route } from "../../gateway/routing/route.js";
import { file as fileSource } from "../../sources/file/index.js";
import { applicationSchema } from "../config.js";
import { Links } from "./links.js";

function routeOf(routing: object, backend: object): Route {
  return new Route({
    name: "a",
    source: fileSource,
    application: applicationSchema.parse({ routing, backend }),
  });
}

function linksOf(routing: object, backend: object, host = "pub:8443", prefix = ""): Links {
  const isBackendHost = (authority: string): boolean => ["b:80", "[::1]:81"].includes(authority);
  return new Links(routeOf(routing, backend), isBackendHost, "https", { host, prefix });
}

const APP = { path: "/app" };
const V1 = { urls: ["http://b/v1", "http://[::1]:81/v2/"] };

test.each([
  ["/v1/x?a=%20#f", "/app/x?a=%20#f"],
  ["/v1", "/app"],
  ["HTTP://B:80/v1/", "/app/"],
  ["//user@b/v1/x?", "/app/x?"],
  ["http://[::1]:81/v2/x", "/app/x"],
  ["/v1{?page}", "/app{?page}"],
  ["/v1/a/../{id}", "/app/{id}"],
])("maps %s", (link, expected) => {
  expect(linksOf(APP, V1).map(link)).toBe(`https://pub:8443${expected}`);
});

test.each([
  "x",
  "#x",
  "/v10",
  "/v1/../x",
  "/\\b/v1",
  "mailto:a@b",
  "https://b/v1",
  "http://b:81/v1",
  "http://b@other/v1",
  "http://b.other/v1",
  "http://pub:8443/v1",
])("leaves %s", (link) => {
  expect(linksOf(APP, V1).map(link)).toBe(link);
});

test("in a page, a link under the prefix stays", () => {
  const links = linksOf(APP, { url: "http://b" });
  expect(links.mapInPage("/app/x")).toBe("/app/x");
  expect(links.mapInPage("/apple")).toBe("https://pub:8443/app/apple");
  expect(links.map("/app/x")).toBe("https://pub:8443/app/app/x");
  expect(linksOf({ host: "pub" }, { url: "http://b" }).mapInPage("/x")).toBe("/x");
  expect(linksOf({ host: "pub" }, V1).mapInPage("/v1/x")).toBe("https://pub:8443/x");
});

test("a prefix that is not stripped is not added", () => {
  const links = linksOf({ ...APP, strip_prefix: false }, { url: "http://b" });
  expect(links.map("http://b/app/x")).toBe("https://pub:8443/app/x");
});

test("with preserve_host, the public host is the backend's too", () => {
  const links = linksOf(APP, { url: "http://b:9000", preserve_host: true });
  for (const link of ["http://pub:8443/x", "http://pub/x", "http://pub:9000/x", "http://pub:8443/app/x"]) {
    expect(links.map(link)).toBe("https://pub:8443/app/x");
  }
  expect(links.map("http://pub:1234/x")).toBe("http://pub:1234/x");
});

test.each(["", "a'b", "a/b"])("the host %j gives root-relative links", (host) => {
  expect(linksOf(APP, V1, host).map("http://b/v1/x")).toBe("/app/x");
  expect(linksOf({ path: "/" }, V1, host).map("/v1//other")).toBe("/v1//other");
});

test.each([
  ["/", "/"],
  ["/a/v1/admin", "/app/admin"],
  ["/a/v1", "/app"],
  ["/a", "/app"],
  ["/else", "/app/else"],
])("the cookie path %s becomes %s", (path, expected) => {
  expect(routeOf(APP, { url: "http://b/a/v1" }).cookiePath(path)).toBe(expected);
});

test("a backend that knows its prefix keeps it once", () => {
  const links = linksOf(APP, { url: "http://b", knows_prefix: true });
  expect(["/app/x", "http://b/app?a", "/apple"].map((link) => links.map(link))).toEqual([
    "/app/x",
    "https://pub:8443/app?a",
    "https://pub:8443/app/apple",
  ]);
});

test("the prefix of a proxy in front is added where it is missing", () => {
  const links = linksOf(APP, { url: "http://b" }, "pub", "/edge");
  expect(["/x", "/app/x", "/edge/app/x"].map((link) => links.mapInPage(link))).toEqual([
    "https://pub/edge/app/x",
    "/edge/app/x",
    "/edge/app/x",
  ]);
  expect(linksOf({ host: "pub" }, V1, "pub", "/edge").map("/v1/x")).toBe("https://pub/edge/x");
});

test("a WebSocket URL stays one", () => {
  expect(linksOf(APP, V1).map("ws://b/v1/x")).toBe("wss://pub:8443/app/x");
});

test.each([
  ["https://PUB:8443/edge/app/a%20b?c", "/v1/a%20b?c"],
  ["/edge/app", "/v1"],
  ["/edge/app/../other", null],
  ["/edge/app/..%2fother", null],
  ["/app/x", null],
  ["https://pub:1/edge/app/x", undefined],
  ["x", undefined],
])("the way back from %s leads to %s", (link, expected) => {
  expect(linksOf(APP, V1, "pub:8443", "/edge").toBackend(link)).toBe(expected);
});

test("the way back follows patterns", () => {
  const links = linksOf({ type: "pattern", patterns: { "/p/:id": "/show?id=:id" } }, { url: "http://b" });
  expect([links.toBackend("/p/7?a=1"), links.toBackend("/q/7")]).toEqual(["/show?id=7&a=1", null]);
});
