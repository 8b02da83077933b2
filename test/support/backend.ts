import { createServer, type IncomingHttpHeaders, type RequestListener } from "node:http";
import { listenForTest } from "./ports.js";

export interface Echo {
  method: string;
  url: string;
  headers: IncomingHttpHeaders;
  body: string;
}

/** Answers with the request as JSON: an `Echo`. */
export const echo: RequestListener = (request, response) => {
  const chunks: Buffer[] = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => {
    const { method, url, headers } = request;
    response.setHeader("Content-Type", "application/json");
    response.end(JSON.stringify({ method, url, headers, body: Buffer.concat(chunks).toString() }));
  });
};

/** An HTTP server on loopback that lasts as long as the test. `sockets` holds its open connections. */
export async function startBackend(handler: RequestListener = echo, options: { port?: number } = {}) {
  const server = createServer({ maxHeaderSize: 1 << 20 }, handler);
  const listening = await listenForTest(server, options.port);
  return { ...listening, server, url: `http://127.0.0.1:${listening.port}` };
}
