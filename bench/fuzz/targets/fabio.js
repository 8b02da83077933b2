import assert from "node:assert/strict";
import { load } from "../product.js";
import { expand } from "../random.js";

const { readTag, readTags } = await load("sources/fabio/tag.js");
const { ruleOf } = await load("sources/fabio/rule.js");
const { targetOf } = await load("sources/fabio/redirect.js");
const { spell } = await load("sources/fabio/source-syntax.js");
const { compileRegex } = await load("util/regex.js");
const { namesIn } = await load("util/placeholders.js");

const PREFIX = "urlprefix-";

const RULES = {
  start: ["«source»", "«source» «options»", "«source» «options»"],
  source: ["«path»", "«host»", "«host»«path»", "«host»:«port»«path»", ":«port»"],
  host: ["example.com", "«label».«host»", "«label»«host»", "[::1]", "*", "Example.COM."],
  label: ["a", "*", "?", "[a-c]", "[!ab-]", "{«label»,«label»}", "bücher", "$DC"],
  port: ["80", "443", "0", "65536", "0080"],
  path: ["/", "/a«path»", "/é«path»", "/%2f", "/{path}", "/.."],
  options: ["«option»", "«option» «options»"],
  option: [
    "strip=«path»",
    "prepend=«path»",
    "host=«host»",
    "host=dst",
    "proto=«proto»",
    "weight=«number»",
    "redirect=30«digit»,«url»",
    "«guard»=«ranges»",
    "tlsskipverify=true",
    "__proto__=x",
  ],
  proto: ["https", "tcp", "grpc", "grpcs", "constructor"],
  number: ["0.2", "1", "-1", "1e99", ".5", "NaN", ""],
  digit: ["1", "2", "8", "4"],
  url: ["https://$host$path", "http://«host»:«port»/$path?a={query}", "«path»", "https://«host»«path»$path"],
  guard: ["allow", "deny", "auth", "Allow"],
  ranges: ["ip:10.0.0.0/8", "ip:fe80::1", "«ranges»,«ranges»", "10.0.0.1"],
};

export const generate = (random) => Buffer.from(random.mutate(expand(RULES, random)));

const read = (text) => readTag(PREFIX + text, PREFIX);

export function check(input) {
  const text = input.toString();
  const { source, fault, access, forwarding, weight } = read(text);
  if (source) {
    assert.deepEqual(read(spell(source)).source, source, "a source changes when it is written out");
    for (const { regex } of ruleOf(source, forwarding).test.of) if (regex) compileRegex(regex);
  }
  if (fault !== undefined) return false;
  assert.ok(weight >= 0 && weight < Infinity, "a weight is no share");
  for (const word of text.trim().split(/\s+/).slice(1)) {
    const guard = /^(allow|deny|auth)=/i.exec(word)?.[1];
    if (guard) assert.ok(access[guard]?.length > 0, "a route is served without its guard");
  }
  if (forwarding.redirect) {
    const names = namesIn(targetOf(forwarding.redirect, forwarding.prepend));
    assert.equal(new Set(names).size, names.length, "a tag has named a placeholder");
    for (const name of names)
      assert.ok(["host", "path", "query"].includes(name), `a tag has named {${name}}`);
  }
  return true;
}

export const shapes = {
  "many options": [60, (n) => `/a ${Array.from({ length: n }, (_, i) => `word${i}=1`).join(" ")}`, read],
  "many ranges": [50, (n) => `/a allow=${"ip:10.0.0.1,".repeat(n)}ip:::1`, read],
  "a long redirect": [700, (n) => `/a redirect=301,https://${"a".repeat(n)}\\`, read],
  "many tags": [
    200,
    (n) => n,
    (n) =>
      readTags(
        Array.from({ length: n }, (_, i) => `${PREFIX}/${i}`),
        PREFIX,
      ),
  ],
};
