import fc from "fast-check";
import { expect, test } from "vitest";
import { rewriteHtml } from "./html.js";

const map = (link: string): string => (link.startsWith("/") ? `/app${link}` : link);

/** Pieces that each end outside any tag. `@` marks where the prefix belongs. */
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
  '1 < 2, href="/x" \xff',
];

test("changes links, and nothing else, in any sequence of markup", () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }), (pieces) => {
      const page = pieces.join("");
      const expected = page.includes("@") ? page.replaceAll("@", "/app") : undefined;
      expect(rewriteHtml(page.replaceAll("@", ""), map)).toBe(expected);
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
