import assert from "node:assert/strict";
import { bytes, load } from "../product.js";
import { expand } from "../random.js";

const { applicationSchema } = await load("stages/config.js");
const { Fields, isFieldValue } = await load("http/fields.js");
const { Route } = await load("gateway/routing/route.js");
const { createRewriter, rewriteAtOnce } = await load("stages/rewrite-links/body.js");
const { rewriteHeaders } = await load("stages/rewrite-links/headers.js");
const { JsonFeed } = await load("stages/rewrite-links/json-feed.js");
const { Links } = await load("stages/rewrite-links/links.js");

function site(routing, backend, host = "pub:8443", prefix = "") {
  const route = new Route({
    name: "a",
    source: { name: "file", title: "the file", rank: 0 },
    application: applicationSchema.parse({ routing, backend }),
  });
  return new Links(route, (authority) => authority === "b:80", "https", { host, prefix });
}

const PATTERNS = { type: "pattern", patterns: { "/p/:id": "/v1/:id", "/q/:id": "/a?id=:id" } };
const SITES = [
  site({ path: "/app" }, { url: "http://b" }),
  site(PATTERNS, { url: "http://b" }),
  site({ path: "/app" }, { url: "http://b/v1", preserve_host: true }),
  site({ path: "/a'p&p" }, { url: "http://b/v1" }, 'bad"host'),
  site({ path: "/app" }, { url: "http://b", knows_prefix: true }, "pub", "/edge"),
];
const same = (link) => link;
const IDENTITY = {
  map: same,
  mapInPage: same,
  mapKeepingForm: same,
  cookiePath: same,
  isInternalDomain: () => false,
};
const FORMATS = ["json", "html", "xhtml", "webdav"];
const URL_HEADERS = ["location", "link", "set-cookie", "refresh", "content-security-policy"];

const RULES = {
  start: ["«object»", "«object»\n«array»", "«array»", "«html»«html»", "«header»"],
  link: ["«origin»«path»«tail»"],
  origin: ["", "", "http://b", "//u@B:80", "https://pub:8443", "http://[::1]"],
  path: ["/v1", "/v1/«piece»", "\\/v1\\/«piece»", "/«piece»«path»", "/a?id=«piece»"],
  piece: ["«piece0»", "«piece0»«piece»"],
  piece0:
    String.raw`a app .. %2e %ff \u002f \u00e9 \ud83d\ude00 \ud83d \" \\ \n &amp; &#47; &#xd800; &#x1F600 &sol; é`.split(
      " ",
    ),
  tail: ["", "", "?", "?a=«piece»", "#«piece»", "{?page}"],
  value: ["1", "-1.0E+2", "null", '"«link»"', "«object»", "«object»", "«array»"],
  object: ["{}", "{«members»}", "{ «members»\n}", '{"href":"«link»"}'],
  members: ["«member»", "«member»,«members»", "«member» , «member»"],
  member: [
    '"href":"«link»"',
    '"hr\\u0065f" : "«link»"',
    '"links":«value»',
    '"_links":«object»',
    '"a":«value»',
  ],
  array: ["[]", "[«value»]", "[«object», «object» ,«value»]"],
  html: [
    "<p>",
    "<«tag» «attribute»>«html»",
    "<«tag» «attribute» «attribute»/>«html»",
    "«mark»«html»",
    "<style>«css»</style>«html»",
    '<href xmlns="DAV:">«link»</href>«html»',
  ],
  css: ["url(«link»)", "@import '«link»';«css»", 'image-set("«link»" 1x)«css»', "/* «css» */«css»"],
  tag: "a a img form svg script style title meta iframe".split(" "),
  attribute: [
    'href="«link»"',
    "SRC = '«link»'",
    "action=«link»",
    "x",
    'href=" «link» "',
    'srcset="«link» 1x,«link»"',
    'style="«css»"',
    'http-equiv=refresh content="0;url=«link»"',
    'srcdoc="<a href=«link»>"',
  ],
  mark: "<!-- --> <![CDATA[ ]]> </script> </svg> </style> </title> <? text".split(" "),
  header: [
    "«link»",
    '<«link»>; title="<\\"", «header»',
    "a=b; Path=«path» ; Secure",
    "a=b;path = «link»;domain=b",
    "0; url=«link»",
  ],
};

export const generate = (random) => bytes(random.mutate(expand(RULES, random)));

function isJson(buffer) {
  try {
    JSON.parse(buffer.toString("latin1").replace(/^\xef\xbb\xbf/, ""));
    return true;
  } catch {
    return false;
  }
}

const rewriterFor = (format, links) => createRewriter(format, links, new Fields());
const rewriteDocument = (input, format, links) => rewriteAtOnce(input, rewriterFor(format, links));

function inPieces(chunks, rewriter) {
  const output = chunks.flatMap((chunk) => rewriter.write(chunk, false));
  return Buffer.concat([...output, ...rewriter.write(bytes(""), true)]);
}

const feed = (chunks, links) => inPieces(chunks, new JsonFeed((link) => links.map(link)));

function headers(value, links) {
  const fields = new Fields(URL_HEADERS.map((name) => Fields.line(name, value)));
  rewriteHeaders(fields, links);
  return fields.lines.map((line) => line.value);
}

export function check(input, random) {
  const links = random.pick(SITES);
  const [json, html] = FORMATS.map((format) => {
    assert.equal(rewriteDocument(input, format, IDENTITY), undefined, `the identity changes ${format}`);
    const whole = rewriteDocument(input, format, links);
    const rewriter = rewriterFor(format, links);
    const pieces = inPieces(random.split(input), rewriter);
    assert.deepEqual(rewriter.changed ? pieces : undefined, whole, `${format} depends on the split`);
    return whole;
  });
  if (json) assert.ok(isJson(input) && isJson(json), "JSON is invalid before or after a change");

  const fed = feed([input], links);
  assert.ok(feed(random.split(input), links).equals(fed), "the feed depends on the split");
  assert.ok(feed(random.split(input), IDENTITY).equals(input), "the identity changes a feed");
  if (isJson(input)) assert.ok(fed.equals(json ?? input), "the feed differs from the document");

  const text = input.toString("latin1");
  if (isFieldValue(text)) {
    assert.ok(headers(text, links).every(isFieldValue), "a header has become invalid");
    assert.ok(
      headers(text, IDENTITY).every((value) => value === text),
      "the identity changes a header",
    );
  }
  return Boolean(json ?? html);
}

const [PREFIXED, PATTERNED] = SITES;
const asJson = (text) => rewriteDocument(bytes(text), "json", PATTERNED);
const asHtml = (text) => rewriteDocument(bytes(text), "html", PREFIXED);
const asFeed = (text) => feed([bytes(text)], PREFIXED);
const asHeaders = (text) => headers(text, PREFIXED);

export const shapes = {
  "JSON links": [500, (n) => `[${'{"href":"/v1/a"},'.repeat(n)}1]`, asJson],
  "JSON links to drop": [500, (n) => `{"links":[${'{"href":"/x"}, '.repeat(n)}1]}`, asJson],
  "deep JSON": [500, (n) => `${'{"href":"/x","links":['.repeat(n)}${"]}".repeat(n)}`, asJson],
  "a JSON link of escapes": [2000, (n) => `{"href":"/v1/${"\\u00e9".repeat(n)}"}`, asJson],
  "a link with a long query": [500, (n) => `{"href":"/a?${"x=1&".repeat(n)}id=1"}`, asJson],
  "a link with a long host": [2000, (n) => `{"href":"//${":1".repeat(n)}x/"}`, asJson],
  "a feed of small values": [500, (n) => '{"href":"/a"}\n'.repeat(n), asFeed],
  "HTML links": [500, (n) => '<a class=b href="/a">text</a>'.repeat(n), asHtml],
  "an endless tag": [2000, (n) => `<a ${"b  / ".repeat(n)}${" ".repeat(n)}`, asHtml],
  "comments in a script": [2000, (n) => `<script>${"<!--<script>".repeat(n)}`, asHtml],
  "unfinished references": [2000, (n) => `<a href="/${"&a".repeat(n)}&${"a".repeat(n)}">`, asHtml],
  "a long srcset": [200, (n) => `<img srcset="${"/a&amp;b 1x, ".repeat(n)}${",".repeat(n)}">`, asHtml],
  "URLs in a style": [500, (n) => `<style>${"a{b:url(/c)}".repeat(n)}${"url(".repeat(n)}`, asHtml],
  "pages within pages": [200, (n) => `${"<iframe/srcdoc=".repeat(n)}>`, asHtml],
  "a Link header": [200, (n) => '</a>; rel="next", '.repeat(n), asHeaders],
  "unfinished Link and cookie parts": [
    1000,
    (n) => `${"<".repeat(n)};${" ".repeat(n)}"${'\\"'.repeat(n)}`,
    asHeaders,
  ],
};
