import fc from "fast-check";
import { expect, test } from "vitest";
import { rewriteInAnyPieces } from "../../../test/support/rewriter.js";
import { HtmlRewriter } from "./html.js";
import { MAX_EDIT_BYTES } from "./rewriter.js";

const map = (link: string): string => (link.startsWith("/") ? `/app${link}` : link);

const rewriteHtml = (page: string, mapLink: typeof map, syntax = "html") =>
  rewriteInAnyPieces(page, () => new HtmlRewriter(mapLink, { xml: syntax === "xml" }));

/** Pieces that each end outside any tag. `@` marks where the prefix belongs, and `§` stands for a real `@`. */
const PIECES = [
  '<a href="@/x?a=1&amp;b=2&c=&eacute;">',
  "<IMG alt='a > b' SRC = '@/\xe9\xa0.png'/>",
  "<form\naction=@/send method=post>",
  '<a href=" @/x ">',
  '<a href="@&#x2F;x&#233;">',
  '<a title="href=/x" data-href="/x" href>',
  '<a b="c"href="@/x">',
  '<script src="@/s.js">"<a href=/x>"</SCRIPT >',
  "<script><!-- <script></script> <a href=/x> --></script>",
  "<script><!-- </script>",
  '<!-- > <a href="/x"> -->',
  "<!-->",
  "<!DOCTYPE html>",
  "<textarea></textareas><a href=/x></textarea>",
  "<style>/* <a href=/x> */</style>",
  "<title><a href=/x></title>",
  "<iframe src=@/f><a href=/x></iframe>",
  "<svg><title/><![CDATA[ > <a href=/x> ]]><use href='@/i.svg'/></svg>",
  "</a href=/x>",
  '<img srcset="@/a.png 1x,@/b,c.png 2x , data:image/png;base64,/9j/ 3x, @/d, @/e">',
  '<link rel=preload imagesrcset="@/a?x=1&amp;y=2 640w, &#10;@/b 800w">',
  '<a ping="@/p\thttp://other.test/ @/q"><button formaction=@/f><video poster=@/p.jpg>',
  '<object data="@/o"></object><x-chart data="/o" cite="/c"><q cite="@/c"><td background="@/b">',
  '<svg><use xlink:href="@/i.svg#a" fill="url(@/p.svg#g)" stroke="url(#g)"/></svg>',
  '<meta http-equiv="Refresh" content="5; URL=\'@/next\'"><meta content="0,@/n" http-equiv=refresh>',
  '<meta name=description content="0; url=/x"><meta property="og:image" content="@/o.png">',
  "<p style=\"content:'/x';background:URL( &quot;@/a.png&quot; ),url(@/b.png)\">",
  "<style>§import '@/a.css'; /* url(/x) */ a{b:url( @/c ) myurl(/x);c:'url(/x) \\' url(/x)'}</style >",
  '<style>a{b:image-set("@/a.png" type("/x"), url(@/b.png) 2x);content:"/x"}</style>',
  '<iframe srcdoc="<a href=&quot;@/x?a&amp;amp;b&quot;>/y</a>"></iframe>',
  '<script type=importmap>{"imports":{"@/a":"@\\/b"}}</script><script>"/x"</script>',
  '1 < 2, href="/x" \xff',
];

test("changes links, and nothing else, in any sequence of markup", () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }), (pieces) => {
      const page = pieces.join("");
      const spell = (prefix: string): string => page.replaceAll("@", prefix).replaceAll("§", "@");
      const expected = page.includes("@") ? spell("/app") : undefined;
      expect(rewriteHtml(spell(""), map)).toBe(expected);
    }),
    { seed: 5, numRuns: 2000 },
  );
});

test("on broken markup it only ever inserts the prefix", () => {
  const piece = fc.constantFrom(
    ..."<>\"'=/ -!&",
    "<a ",
    "href=",
    "/x",
    "<!--",
    "<script>",
    "</script>",
    "&#47;",
    "<style>",
    "</style>",
    "url(",
    ")",
    "srcset=",
    "<meta http-equiv=refresh content=0;",
  );
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 30, size: "max" }), (pieces) => {
      const page = pieces.join("");
      expect((rewriteHtml(page, map) ?? page).replaceAll("/app", "")).toBe(page);
    }),
    { seed: 6, numRuns: 3000 },
  );
});

test("what it writes cannot end the attribute", () => {
  expect(rewriteHtml("<a href='/x'>", (link) => `/it's&a>${link}`)).toBe("<a href='/it&#39;s&amp;a&#62;/x'>");
});

test("in XHTML a script may close itself", () => {
  expect(rewriteHtml('<script/><a href="/x"/>', map, "xml")).toBe('<script/><a href="/app/x"/>');
  expect(rewriteHtml('<script/><a href="/x"/>', map)).toBeUndefined();
});

test("what it writes cannot end a URL in a list or a style", () => {
  expect(rewriteHtml("<style>a{b:url(/x)}</style>", (link) => `/a(b),'c${link}`)).toBe(
    "<style>a{b:url(/a%28b%29%2C%27c/x)}</style>",
  );
});

test("styles that a policy allows by their hash stay", () => {
  const policy = `<meta http-equiv=content-security-policy content="style-src 'sha256-AA=='">`;
  expect(rewriteHtml(`${policy}<style>a{b:url(/x)}</style><p style="b:url(/x)">`, map)).toBeUndefined();
});

test("holds back only the URL that it is reading, and no more than the limit", () => {
  const rewriter = new HtmlRewriter(map);
  const write = (text: string): string => Buffer.concat(rewriter.write(Buffer.from(text), false)).toString();
  expect(write('<title>Hi</title><a class="b" href="/')).toBe('<title>Hi</title><a class="b" href="');
  expect(write('x"><script>let a')).toBe('/app/x"><script>let a');
  const image = `</script><img src="data:,${"A".repeat(2 * MAX_EDIT_BYTES)}`;
  expect(write(image) === image).toBe(true);
  expect(rewriter.held).toBe(0);
  expect(write('" srcset=/b>')).toBe('" srcset=/app/b>');
});
