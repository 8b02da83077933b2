import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { signJwt } from "./identity.js";
import { listen } from "./ports.js";

export const PASSWORD = "correct horse";
export const TOKEN = /^[A-Z2-7]{52}====$/;

interface Received {
  url: string;
  headers: IncomingHttpHeaders;
  body: string;
}

export type Script = (response: ServerResponse, received: Received) => unknown;

/** Anyone who knows `PASSWORD` gets a JWT. */
const signIn: Script = async (response, { body }) => {
  const { username, password } = JSON.parse(body);
  if (password !== PASSWORD) return response.writeHead(401).end();
  const jwt = await signJwt({ sub: username, exp: 4102444800 });
  return response.writeHead(200, { "Content-Type": "application/jwt" }).end(jwt);
};

/** An identity provider that lasts until `stop`. Under `/whoami` it is also a backend that tells the JWT it got. */
export async function startProvider() {
  const requests: Received[] = [];
  let script = signIn;
  const server = createServer(async (request, response) => {
    const { url = "", headers } = request;
    if (url.startsWith("/whoami")) return void response.end(headers["x-jwt"]);
    const received = { url, headers, body: await text(request) };
    requests.push(received);
    script(response, received);
  });
  return {
    url: (await listen(server)).url,
    requests,
    /** Forgets the requests so far and answers as `next` says; without it, as a provider does. */
    play(next = signIn) {
      requests.length = 0;
      script = next;
    },
    stop: () => server.close().closeAllConnections(),
  };
}

export type TestProvider = Awaited<ReturnType<typeof startProvider>>;

export function logIn({ port }: { port: number }, body: object = { username: "ada", password: PASSWORD }) {
  const headers = { "Content-Type": "application/json" };
  return fetch(`http://127.0.0.1:${port}/authenticate`, {
    method: "POST",
    headers,
    body: JSON.stringify(body),
  });
}

export function fetchWithToken({ port }: { port: number }, path: string, token: string) {
  return fetch(`http://127.0.0.1:${port}${path}`, { headers: { Authorization: `Bearer ${token}` } });
}
