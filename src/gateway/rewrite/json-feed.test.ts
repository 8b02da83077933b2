import { expect, test } from "vitest";
import { BodyStream } from "../../http/body.js";
import { rewriteJson } from "./json.js";
import { rewriteJsonFeed } from "./json-feed.js";

function rewrite(value: Buffer): Buffer | undefined {
  const changed = rewriteJson(value.toString(), (link) => `/app${link}`);
  return changed === undefined ? undefined : Buffer.from(changed);
}

function feed(chunks: readonly string[]): string {
  const body = new BodyStream({ resume() {}, cancel() {} });
  const output = rewriteJsonFeed(body, rewrite);
  for (const chunk of chunks) body.write(Buffer.from(chunk));
  body.end();
  return String(output.settle());
}

test.each([
  ['1\n{"href":"/a"}\n', '1\n{"href":"/app/a"}\n'],
  ['[]}, {"href":"/a"}', '[]}, {"href":"/app/a"}'],
  ['"{\\"" [{"href":"/a"}] {"href":"/b"', '"{\\"" [{"href":"/app/a"}] {"href":"/b"'],
  ['"{"href":"/a"}', '"{"href":"/a"}'],
])("%j is rewritten alike wherever it is split", (text, expected) => {
  for (let at = 0; at < text.length; at++) expect(feed([text.slice(0, at), text.slice(at)])).toBe(expected);
});
