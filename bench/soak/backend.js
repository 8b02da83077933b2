import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { WebSocketServer } from "ws";
import { userOf } from "./jwt.js";
import { PAGES, servePage } from "./pages.js";
import { bytesOf, checksum, pieces, until } from "./util.js";

export const eventsOf = (id) => Array.from({ length: 10 }, (_, index) => `data: ${id} ${index}\n\n`);

/** Tells each client what it got from it, and reports a request that should never have come. */
export class Backend {
  served = 0;
  #active = 0;
  #lastRequest = 0;
  #ledger;
  #server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    // The client notices, and is judged by, an exchange that breaks off.
    this.#answer(request, response).catch(() => response.destroy());
  });

  constructor(ledger) {
    this.#ledger = ledger;
    new WebSocketServer({ server: this.#server }).on("connection", (socket, request) => {
      const { id, user } = this.#admit(request, socket);
      socket.on("error", () => socket.terminate());
      socket.on("message", (bytes) => socket.send(`${id} ${user} ${checksum(bytes)}`));
    });
  }

  async start(port) {
    await once(this.#server.listen(port, "127.0.0.1"), "listening");
    return Object.assign(this, { port, id: `soak-${port}` });
  }

  async stop() {
    await until(
      `${this.id} is idle`,
      () => this.#active === 0 && performance.now() > this.#lastRequest + 500,
    );
    await once(this.#server.close(), "close");
  }

  #admit({ url, headers }, exchange) {
    this.served++;
    this.#active++;
    this.#lastRequest = performance.now();
    exchange.once("close", () => this.#active--);
    const id = headers["x-soak-id"];
    const user = userOf(headers["x-jwt"]);
    if (id.startsWith("refused") || (!user && !url.startsWith("/open"))) {
      this.#ledger.violate(`a backend got ${id} for ${url}, which had no right to it`);
    }
    if (headers.authorization || headers.cookie?.includes("ACCESSTOKEN"))
      this.#ledger.violate(`a backend got the token of ${id}`);
    return { id, user: user ?? "nobody" };
  }

  async #answer(request, response) {
    const { id, user } = this.#admit(request, response);
    const { pathname, searchParams } = new URL(request.url, "http://backend");
    const size = Number(searchParams.get("size"));
    response.setHeader("X-Seen", `${id} ${user} ${checksum(await buffer(request))}`);
    response.setHeader("Content-Type", "application/octet-stream");
    if (pathname.startsWith(PAGES)) await servePage({ id, user }, request, response);
    else if (pathname.startsWith("/cached")) {
      response.setHeader("Cache-Control", "max-age=5");
      response.end(bytesOf(`${user} ${pathname}`, size));
    } else if (pathname.endsWith("/events")) {
      response.setHeader("Content-Type", "text/event-stream");
      for (const event of eventsOf(id)) {
        response.write(event);
        await delay(100);
      }
      response.end();
    } else if (pathname.endsWith("/chunked")) {
      for (const piece of pieces(bytesOf(id, size), 7)) response.write(piece);
      response.end();
    } else response.end(bytesOf(id, size));
  }
}
