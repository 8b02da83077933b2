import { setImmediate as nextTurn } from "node:timers/promises";
import zlib from "node:zlib";
import { afterEach, expect, test } from "vitest";
import type { Answer, Exchange } from "../../gateway/exchange.js";
import { Route } from "../../gateway/routing/route.js";
import { type Body, BodyStream, collect, discard, isStream } from "../../http/body.js";
import { heldBytes } from "../../http/budget.js";
import { Fields } from "../../http/fields.js";
import { Cancellation } from "../../http/message.js";
import { file as fileSource } from "../../sources/file/index.js";
import { applicationSchema } from "../config.js";
import { rewriteBody } from "./body.js";
import type { Format } from "./document.js";
import { Links } from "./links.js";

const application = applicationSchema.parse({ routing: { path: "/app" }, backend: { url: "http://b" } });
const route = new Route({ name: "a", source: fileSource, application });

const DOCUMENTS = {
  json: (root: string) => `[${`{"href":"${root}/x"},`.repeat(50_000)}1]`,
  html: (root: string) => `<a href="${root}/x">text</a>`.repeat(40_000),
};
const CASES = [
  ["json", "identity"],
  ["json", "gzip"],
  ["html", "identity"],
  ["html", "gzip"],
] as const;

function start(format: Format, coding: string, body: Body) {
  const cancellation = new Cancellation();
  const links = new Links(route, () => false, "http", { host: "pub", prefix: "" });
  const answer = new Promise<Answer>((resolve) => {
    const headers = Fields.from({ "Content-Encoding": coding, ETag: '"1"' });
    rewriteBody(
      { id: "1", cancellation } as Exchange,
      { status: 200, headers, body },
      format,
      links,
      resolve,
    );
  });
  return { cancellation, answer };
}

const encoded = (text: string, coding: string): Buffer =>
  coding === "gzip" ? zlib.gzipSync(text) : Buffer.from(text);

async function textOf({ body }: Answer, coding: string): Promise<string> {
  const bytes = await new Promise<Body>((resolve) => collect(body, Number.POSITIVE_INFINITY, resolve));
  if (isStream(bytes)) throw new Error("the body broke off");
  return String(coding === "gzip" ? zlib.gunzipSync(bytes) : bytes);
}

afterEach(() => expect(heldBytes.used).toBe(0));

test.each(CASES)(
  "large %s in %s lets the event loop turn, and counts until it is read",
  async (format, coding) => {
    const { answer } = start(format, coding, encoded(DOCUMENTS[format](""), coding));
    let turns = 0;
    let most = 0;
    let text: string | undefined;
    void answer.then(async (received) => (text = await textOf(received, coding)));
    for (; text === undefined; turns++) {
      most = Math.max(most, heldBytes.used);
      await nextTurn();
    }
    expect([text === DOCUMENTS[format]("http://pub/app"), turns > 2, most > 500_000]).toEqual([
      true,
      true,
      true,
    ]);
  },
);

test.each(CASES)("with the budget spent, %s in %s is rewritten all the same", async (format, coding) => {
  heldBytes.reserve(heldBytes.limit);
  const answer = await start(format, coding, encoded(DOCUMENTS[format](""), coding)).answer;
  const text = await textOf(answer, coding);
  heldBytes.release(heldBytes.limit);
  expect([text === DOCUMENTS[format]("http://pub/app"), answer.headers.get("etag")]).toEqual([
    true,
    'W/"1-rewritten"',
  ]);
});

test.each(CASES)("%s in %s is let go of on every way out", async (format, coding) => {
  const bytes = encoded(DOCUMENTS[format](""), coding);
  for (const turns of [0, 1, 5]) {
    const { cancellation } = start(format, coding, bytes);
    for (let turn = 0; turn < turns; turn++) await nextTurn();
    cancellation.cancel();
    expect(heldBytes.used).toBe(0);
  }
  discard((await start(format, coding, bytes).answer).body);
  expect(heldBytes.used).toBe(0);

  const broken = new BodyStream({ resume() {}, cancel() {} }, bytes.length);
  broken.write(bytes.subarray(0, -10));
  broken.abort(new Error("cut"));
  await expect(textOf(await start(format, coding, broken).answer, coding)).rejects.toThrow("broke off");
});

test.each(["identity", "gzip"])("a reader that throws ends only its own %s body", async (coding) => {
  let cancelled = false;
  const source = new BodyStream({ resume() {}, cancel: () => (cancelled = true) });
  source.write(encoded("<a href=/x>", coding));
  const { body } = await start("html", coding, source).answer;
  const error = await new Promise((abort) => {
    const write = (): never => {
      throw new Error("downstream");
    };
    (body as BodyStream).pipeTo({ write, end() {}, abort });
  });
  expect([error, cancelled]).toEqual([new Error("downstream"), true]);
});
