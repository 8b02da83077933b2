import { expect, onTestFinished, test } from "vitest";
import { rewritePieces } from "../../../test/support/rewriter.js";
import { heldBytes } from "../../http/budget.js";
import { JsonFeed } from "./json-feed.js";

const newFeed = () => new JsonFeed((link) => `/app${link}`);
const feed = (chunks: readonly string[]) => rewritePieces(chunks, newFeed());

test.each([
  ['1\n{"href":"/a"}\n', '1\n{"href":"/app/a"}\n'],
  ['[]}, {"href":"/a"}', '[]}, {"href":"/app/a"}'],
  ['"{\\"" [{"href":"/a"}] {"href":"/b"', '"{\\"" [{"href":"/app/a"}] {"href":"/b"'],
  ['"{"href":"/a"}', '"{"href":"/a"}'],
])("%j is rewritten alike wherever it is split", (text, expected) => {
  for (let at = 0; at < text.length; at++) expect(feed([text.slice(0, at), text.slice(at)])).toBe(expected);
});

test("holds a large value until it ends, unless memory is short", () => {
  const start = Buffer.from('[{"href":"/a"},'.padEnd(200_000));
  const sent = (): string => Buffer.concat(newFeed().write(start, false)).toString().trimEnd();
  expect(sent()).toBe("");
  heldBytes.reserve(heldBytes.limit);
  onTestFinished(() => heldBytes.release(heldBytes.limit));
  expect(sent()).toBe('[{"href":"/app/a"}');
});
