import { onTestFinished } from "vitest";
import { redis } from "../../src/config/schema/redis.js";
import { EmbeddedStore } from "../../src/store/embedded/store.js";
import type { Purge, Store, TokenRecord } from "../../src/store/port.js";
import { RedisStore } from "../../src/store/redis/store.js";
import { DataDir } from "../../src/util/data-dir.js";
import type { Log } from "../../src/util/log.js";
import { recordingLog } from "./log.js";

function open(create: (log: Log) => Store) {
  const { log, lines } = recordingLog();
  const store = create(log);
  onTestFinished(() => store.close());
  return Object.assign(store, { lines });
}

export const openRedis = (section: unknown) => open((log) => new RedisStore(redis.parse(section), log));
export const openEmbedded = (dir: string) => open((log) => new EmbeddedStore(new DataDir(dir), log));

export const record = (token: string, ...applications: string[]) => ({ token, jwt: "a.b.c", applications });

export const add = async (store: Store, key = "k", amount = 1, windowMs = 60_000) =>
  (await store.count([{ key, amount, windowMs }]))[0];

export const works = (store: Store) =>
  store.getToken("none").then(
    () => true,
    () => false,
  );

export function purgesOf(store: Store) {
  const purges: Purge[] = [];
  store.onPurge((purge) => purges.push(purge));
  return purges;
}

export async function pagesOf(store: Store) {
  const pages: (readonly TokenRecord[])[] = [];
  let cursor: string | undefined;
  do {
    const page = await store.listTokens(cursor);
    pages.push(page.tokens);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return pages;
}
