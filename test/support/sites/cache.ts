import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  request,
  type ServerResponse,
} from "node:http";
import { afterAll, beforeAll } from "vitest";
import { answerTo } from "../answer.js";
import { pathApplication } from "../gateway.js";
import { listen } from "../ports.js";
import { connectRaw, requestHead } from "../raw.js";
import { type SharedGateway, startSharedGateway } from "../shared-gateway.js";

export type Headers = Record<string, string>;
export const FRESH = { "Cache-Control": "max-age=600" };

export const cached = (path: string, url: string, caching: object = {}) => ({
  ...pathApplication(path, url),
  caching: { enabled: true, ...caching },
});

/** On a connection of its own, and without the cache directives that `fetch` adds to a conditional request. */
export async function send(port: number, path: string, headers: Headers = {}, method = "GET") {
  const sent = request({ host: "127.0.0.1", port, path, headers, method, agent: false }).end();
  const answer = await answerTo(sent);
  return {
    status: answer.status,
    headers: answer.headers,
    cache: answer.headers["x-cache"],
    body: answer.bytes.toString(),
  };
}

/** `call` counts from 1. */
type Script = (response: ServerResponse, call: number, request: IncomingMessage) => void;

/** One gateway and one backend for a whole file. Each test makes resources of its own. */
export function useSite() {
  const scripts = new Map<string, (request: IncomingMessage, response: ServerResponse) => void>();
  const backend = createServer((request, response) => {
    const script = scripts.get(request.url?.split("?")[0] ?? "");
    if (script) script(request, response);
    else response.end();
  });
  let gateway: SharedGateway;
  beforeAll(async () => {
    const { url } = await listen(backend);
    gateway = await startSharedGateway({
      proxy: { trusted_proxies: ["127.0.0.1/32"] },
      applications: {
        plain: cached("/plain", url),
        ttl: cached("/ttl", url, { ttl: 600 }),
        manual: cached("/manual", url, { auto_flush: false }),
      },
    });
  });
  afterAll(async () => {
    await gateway.stop();
    backend.close().closeAllConnections();
  });

  /** Given headers in place of a script, it answers with them and with the number of the call. */
  function resource(script: Script | Headers, application = "plain") {
    const name = `/r${scripts.size}`;
    const path = `/${application}${name}`;
    const calls: { headers: IncomingHttpHeaders; response: ServerResponse }[] = [];
    scripts.set(name, (request, response) => {
      calls.push({ headers: request.headers, response });
      if (typeof script === "function") script(response, calls.length, request);
      else response.writeHead(200, script).end(`call ${calls.length}`);
    });
    return {
      name,
      path,
      calls,
      get: (headers?: Headers) => send(gateway.port, path, headers),
      send: (method: string, headers?: Headers, query = "") =>
        send(gateway.port, path + query, headers, method),
      /** Sends a GET and leaves its answer unread. */
      async open(...fields: string[]) {
        const wire = await connectRaw(gateway.port);
        wire.send(requestHead(`GET ${path}`, ...fields));
        return wire;
      },
    };
  }
  /** Resolves when the gateway has seen all that was sent to it before. */
  const settled = () => send(gateway.port, "/plain/barrier", {}, "OPTIONS");
  return { resource, settled };
}
