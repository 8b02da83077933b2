import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { expect, test } from "vitest";
import { startBackend } from "../../../test/support/backend.js";
import { type Store, StoreError } from "../../store/port.js";
import { sendTokenList } from "./token-list.js";

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };
const page = (names: string[], cursor?: string, jwt = "j") => ({
  tokens: names.map((token) => ({ token, jwt, applications: [] })),
  cursor,
});

async function serve(listTokens: Store["listTokens"]) {
  const sent: Promise<void>[] = [];
  const { url } = await startBackend((_request, response) => {
    sent.push(sendTokenList({ listTokens } as Store, "http://admin", response, SILENT));
  });
  return { url, sent };
}

test("empty pages and repeated tokens leave no trace", async () => {
  const pages = [page([], "1"), page(["a", "b"], "2"), page([], "3"), page(["b", "c"])];
  const { url } = await serve(async (cursor) => pages[Number(cursor ?? 0)] ?? page([]));
  const expected = ["a", "b", "c"].map((token) => ({
    jwt: "j",
    token,
    href: `http://admin/tokens/${token}`,
  }));
  expect(await (await fetch(url)).json()).toEqual(expected);
});

test("a failure in mid-list aborts the answer", async () => {
  const { url } = await serve(async (cursor) => {
    if (cursor) throw new StoreError("down");
    return page(["a"], "1");
  });
  await expect(fetch(url).then((response) => response.text())).rejects.toThrow();
});

test.each([0, 1])("a client that leaves ends an endless list of %i tokens a page", async (size) => {
  let asked = 0;
  const { url, sent } = await serve(async () => page([`t${asked++}`].slice(0, size), "more"));
  const [response] = (await once(get(url), "response")) as [IncomingMessage];
  response.destroy();
  await expect(sent[0]).resolves.toBeUndefined();
});
