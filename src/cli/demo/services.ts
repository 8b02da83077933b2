import { once } from "node:events";
import { createServer, type RequestListener, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";

/** The URLs of the running example services. */
export interface Services {
  readonly hello: readonly string[];
  readonly books: string;
  readonly echo: string;
  readonly clock: string;
}

const BOOKS = [
  { id: 1, title: "Frankenstein" },
  { id: 2, title: "Flatland" },
];

function sendJson(response: ServerResponse, content: unknown, status = 200): void {
  response.writeHead(status, { "Content-Type": "application/json" });
  response.end(`${JSON.stringify(content, null, 2)}\n`);
}

function hello(instance: string): RequestListener {
  return (_, response) => sendJson(response, { message: `Hello from instance ${instance}` });
}

/** Knows nothing of the gateway: its links name its own address. */
const books: RequestListener = ({ url, headers }, response) => {
  const linked = BOOKS.map((book) => ({ ...book, href: `http://${headers.host}/books/${book.id}` }));
  const path = url?.split("?")[0];
  const book = linked.find(({ id }) => path === `/books/${id}`);
  if (book) sendJson(response, book);
  else if (path === "/books") sendJson(response, linked);
  else if (path === "/") response.writeHead(302, { Location: "/books" }).end();
  else sendJson(response, { msg: "no such book" }, 404);
};

const echo: RequestListener = ({ method, url, headers }, response) =>
  sendJson(response, { method, url, headers });

const clock: RequestListener = (_, response) => {
  response.writeHead(200, { "Content-Type": "text/event-stream" }).flushHeaders();
  let ticksLeft = 3;
  const timer = setInterval(() => {
    response.write(`data: ${new Date().toISOString()}\n\n`);
    if (--ticksLeft > 0) return;
    clearInterval(timer);
    response.end();
  }, 400);
  response.on("close", () => clearInterval(timer));
};

async function serve(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** They run until the process ends. */
export async function startServices(): Promise<Services> {
  return {
    hello: [await serve(hello("A")), await serve(hello("B"))],
    books: await serve(books),
    echo: await serve(echo),
    clock: await serve(clock),
  };
}
