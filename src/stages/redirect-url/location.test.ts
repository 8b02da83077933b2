import { expect, test } from "vitest";
import type { UrlChange } from "./index.js";
import { compileLocator } from "./location.js";

const https = (more = {}) => ({ kind: "scheme", scheme: "https", ...more }) as const;
const fromOld = (replacement: string) =>
  ({ kind: "regex", regex: "^http://([^/]+)/old(.*)", replacement }) as const;
const fromName = (replacement: string) =>
  ({ kind: "regex", regex: "^http://[^/]+/(.*)", replacement }) as const;

test.for<[UrlChange, string, string | number | undefined]>([
  [https(), "http://a.example.com:8080/b%2F\xe9?c=d", "https://a.example.com/b%2F%E9?c=d"],
  [https(), "http://[::1]:80//example.com", "https://[::1]//example.com"],
  [https(), "https://a.example.com:8443/", undefined],
  [https(), "http:///", 400],
  [https({ port: 443 }), "https://a.example.com/", undefined],
  [https({ port: 8443 }), "https://a.example.com/", "https://a.example.com:8443/"],
  [https({ host: "b.example.com" }), "https://a.example.com/", undefined],
  [https({ host: "b.example.com", forcesHost: true }), "https://a.example.com/", "https://b.example.com/"],
  [fromOld("https://www.$1/new$2"), "http://example.com/old/a?b", "https://www.example.com/new/a?b"],
  [fromOld("https://www.$1/new$2"), "http://example.com/other", undefined],
  [fromOld("http://$1/old$2"), "http://example.com/old/a", undefined],
  [fromOld("/ü \r\n$2"), "http://example.com/old\\a", "/%C3%BC%20%0D%0A%5Ca"],
  [fromOld("https://example.com$2"), "http://example.com/old/a", "https://example.com/a"],
  [fromOld("https://example.com$2"), "http://example.com/old.example.org/", 400],
  [fromOld("https://example.com$2"), "http://example.com/old@example.org/", 400],
  [fromOld("$2"), "http://example.com/old/a", "/a"],
  [fromOld("$2"), "http://example.com/old//example.org", 400],
  [fromOld("/$2"), "http://example.com/old/example.org", 400],
  [fromOld("/new/$2"), "http://example.com/old../admin", 400],
  [fromName("$1"), "http://example.com/https:example.org", 400],
  [fromName("https://$1.example.com/"), "http://example.com/shop", "https://shop.example.com/"],
  [fromName("https://$1.example.com/"), "http://example.com/example.org/", 400],
  [fromName("https://$1.example.com/"), "http://example.com/example.org?", 400],
])("%j sends %s to %s", ([change, url, expected]) => {
  const [, scheme, host = "", target = ""] = /^(\w+):\/\/([^/]*)(.*)$/.exec(url) ?? [];
  const client = { address: "", host, scheme: scheme as "http", prefix: "", viaTrustedProxy: false };
  const found = compileLocator(change)(client, target);
  expect(typeof found === "object" ? 400 : found).toBe(expected);
});
