import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  request,
  type ServerResponse,
} from "node:http";
import type { Socket } from "node:net";
import { listenForTest } from "./ports.js";

export interface SeenQuery {
  method: string;
  /** The path and the query, as they were sent. */
  target: string;
  params: URLSearchParams;
  headers: IncomingHttpHeaders;
}

/** `pass` hands the request on to the registry. A script that neither answers nor passes makes it hang. */
export type Script = (request: IncomingMessage, response: ServerResponse, pass: () => void) => void;

/** Answers as Consul answers a read. */
export function answerAsConsul(
  response: ServerResponse,
  value: unknown,
  index: bigint | number = 1,
  headers: Record<string, string> = {},
) {
  response.writeHead(200, {
    "content-type": "application/json",
    "x-consul-index": String(index),
    "x-consul-knownleader": "true",
    ...headers,
  });
  response.end(JSON.stringify(value));
}

/**
 * An HTTP proxy in front of a registry, which counts, and misbehaves on request. It lasts as long as the test.
 * Without a registry, what no script answers gets a 502.
 */
export async function startRegistryProxy(registryUrl?: string) {
  const queries: SeenQuery[] = [];
  const open = new Set<ServerResponse>();
  const sockets = new Set<Socket>();
  const refused = new WeakSet<Socket>();
  const counts = { opened: 0, peak: 0, refused: 0 };
  let scripts: { path: string | RegExp; script: Script }[] = [];
  let override: Script | undefined;
  let editHeaders: ((headers: IncomingHttpHeaders, query: SeenQuery) => void) | undefined;
  let indexShift = 0n;
  let maxConnections = Number.POSITIVE_INFINITY;
  let upstream = registryUrl;

  function forward(incoming: IncomingMessage, response: ServerResponse, query: SeenQuery) {
    if (!upstream) return void response.writeHead(502).end("no registry");
    const shift = indexShift;
    const path = query.target.replace(/(?<=[?&]index=)\d+/, (index) =>
      String(BigInt(index) > shift ? BigInt(index) - shift : 0n),
    );
    const headers = { ...incoming.headers, host: new URL(upstream).host, connection: "close" };
    const outgoing = request(upstream, { method: query.method, path, headers, agent: false }, (answer) => {
      if (response.headersSent) return void answer.resume();
      const { connection: _connection, "keep-alive": _keepAlive, ...fields } = answer.headers;
      const index = fields["x-consul-index"];
      if (index) fields["x-consul-index"] = String(BigInt(String(index)) + shift);
      editHeaders?.(fields, query);
      answer.on("error", () => response.destroy()).pipe(response.writeHead(answer.statusCode ?? 502, fields));
    });
    outgoing.on("error", () => response.writableEnded || response.destroy());
    response.on("close", () => outgoing.destroy());
    incoming.pipe(outgoing);
  }

  const server = createServer({ keepAliveTimeout: 0 }, (incoming, response) => {
    const { method = "", url: target = "", headers } = incoming;
    const query = { method, target, headers, params: new URLSearchParams(target.split("?")[1]) };
    queries.push(query);
    if (refused.has(incoming.socket)) {
      counts.refused++;
      response
        .writeHead(429, { connection: "close" })
        .end("Your IP is issuing too many concurrent connections");
      return;
    }
    open.add(response);
    response.on("close", () => open.delete(response));
    const pass = () => forward(incoming, response, query);
    const matching = scripts.findLast(({ path }) =>
      typeof path === "string" ? target.startsWith(path) : path.test(target),
    );
    const script = override ?? matching?.script;
    if (script) script(incoming, response, pass);
    else pass();
  });
  server.on("connection", (socket) => {
    sockets.add(socket);
    for (const event of ["end", "close"]) socket.on(event, () => sockets.delete(socket));
    counts.opened++;
    counts.peak = Math.max(counts.peak, sockets.size);
    if (sockets.size > maxConnections) refused.add(socket);
  });
  let listener = await listenForTest(server);
  const { port } = listener;
  const cut = () => {
    for (const response of open) response.destroy();
  };

  return {
    port,
    url: `http://127.0.0.1:${port}`,
    /** Every request so far. */
    queries,
    /** Connections: how many were opened, the most at one time, and how many got a 429. */
    counts,
    connections: () => sockets.size,
    /** The number of requests that await their answer. */
    pending: () => open.size,
    /** Closes the port and cuts every connection. */
    down: () => listener.stop(),
    /** Listens on the same port again; given a URL, in front of that registry. */
    async up(url = upstream) {
      upstream = url;
      listener = await listenForTest(server, port);
    },
    /** Gives this answer to all requests, those under way included, until `heal`. */
    fail(status = 500, body = "No cluster leader", headers: Record<string, string> = {}) {
      const answer = (response: ServerResponse) => response.writeHead(status, headers).end(body);
      override = (_request, response) => answer(response);
      for (const response of open) if (!response.headersSent) answer(response);
    },
    /** Leaves new requests unanswered for good, until `heal`. */
    hang() {
      override = () => {};
    },
    /** Cuts the requests under way. */
    cut,
    /** Edits the headers of the registry's answers in place. */
    rewriteHeaders(edit: typeof editHeaders) {
      editHeaders = edit;
    },
    /** Adds to the index of answers, and takes the same from that of queries, so that they still block. */
    shiftIndex(by: bigint) {
      indexShift = by;
    },
    /** Answers 429 on connections beyond this number. */
    limitConnections(count: number) {
      maxConnections = count;
    },
    /** Takes the requests whose target starts with, or matches, `path`. The latest script wins. */
    script(path: string | RegExp, script: Script) {
      scripts.push({ path, script });
    },
    /** Ends `fail`, `hang`, `rewriteHeaders` and all scripts. */
    heal() {
      override = undefined;
      editHeaders = undefined;
      scripts = [];
    },
  };
}

export type RegistryProxy = Awaited<ReturnType<typeof startRegistryProxy>>;
