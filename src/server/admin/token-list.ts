import type { ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Store, StoreError } from "../../store/port.js";
import type { Log } from "../../util/log.js";

type Page = Awaited<ReturnType<Store["listTokens"]>>;

async function* pieces(store: Store, first: Page, origin: string): AsyncGenerator<string> {
  // Redis's SCAN may give a key more than once.
  const seen = new Set<string>();
  yield "[";
  for (let page = first; ; page = await store.listTokens(page.cursor)) {
    let text = "";
    for (const { jwt, token } of page.tokens) {
      if (seen.has(token)) continue;
      const href = `${origin}/tokens/${encodeURIComponent(token)}`;
      text += (seen.size === 0 ? "" : ",") + JSON.stringify({ jwt, token, href });
      seen.add(token);
    }
    // An empty page is sent too, since this is where the loop learns that the client has left.
    yield text;
    if (page.cursor === undefined) break;
    await nextTurn();
  }
  yield "]";
}

/**
 * Sends every token as one JSON list, a page at a time and no faster than the client reads. Rejects only before
 * anything is sent. A later failure aborts the connection, so that a part never passes for the whole.
 */
export async function sendTokenList(
  store: Store,
  origin: string,
  response: ServerResponse,
  log: Log,
): Promise<void> {
  const first = await store.listTokens();
  response.writeHead(200, { "Content-Type": "application/json", "Cache-Control": "no-store" });
  await pipeline(pieces(store, first, origin), response).catch((error: unknown) => {
    response.destroy();
    if (error instanceof StoreError) log.warn(`the list of tokens was cut short: ${error.message}`);
  });
}
