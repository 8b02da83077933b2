import { createServer, type IncomingHttpHeaders, type RequestListener, request } from "node:http";
import { text } from "node:stream/consumers";
import { answerTo } from "../answer.js";
import { authentication, signJwt } from "../identity.js";
import { listen } from "../ports.js";

export const PASSWORD = "pässword & more";
export const WIKI = "wiki.example.test";
export const SHOP = "shop.example.test";

/** The provider, which goes by the user's name, and a page that greets whoever the JWT names. */
const serve: RequestListener = async (incoming, response) => {
  if (incoming.url !== "/authenticate") {
    const [, claims = ""] = String(incoming.headers["x-jwt"]).split(".");
    const user = claims ? JSON.parse(Buffer.from(claims, "base64url").toString()).sub : "nobody";
    response.setHeader("Content-Type", "text/html");
    return response.end(`<!doctype html><title>App</title><h1>Hello ${user}</h1>`);
  }
  const { username, password } = JSON.parse(await text(incoming));
  if (username === "outage") return response.writeHead(500).end();
  if (password !== PASSWORD) return response.writeHead(401).end();
  if (username === "careful")
    return response.writeHead(202, { "Content-Type": "application/json" }).end("{}");
  const jwt = signJwt({ sub: username });
  return response.writeHead(200, { "Content-Type": "application/jwt" }).end(jwt);
};

/** What stands behind a gateway with single sign-on: a provider, and two applications on two hosts. */
export async function startSite() {
  const server = createServer(serve);
  const { url } = await listen(server);
  const application = (host: string) => ({ routing: { type: "host", host }, backend: { url: `${url}/app` } });
  return {
    url,
    config: (settings: object = {}) => ({
      applications: { wiki: application(WIKI), shop: application(SHOP) },
      authentication: {
        ...authentication,
        mode: "graphical",
        provider: { url },
        storage: { cookie_domain: ".example.test" },
        ...settings,
      },
    }),
    stop: () => server.close().closeAllConnections(),
  };
}

export type Site = Awaited<ReturnType<typeof startSite>>;

export interface Visited {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
  /** The `Set-Cookie` line of the session, or "". */
  session: string;
}

/** Unlike `fetch`, this sends the headers that it is given and no others. A form makes it a POST. */
export async function visit(
  { port }: { port: number },
  path: string,
  headers: Record<string, string> = {},
  form?: Record<string, string>,
): Promise<Visited> {
  const type = form && { "content-type": "application/x-www-form-urlencoded" };
  const method = form ? "POST" : "GET";
  const sent = request({
    host: "127.0.0.1",
    port,
    path,
    method,
    headers: { host: WIKI, ...type, ...headers },
  });
  const answer = await answerTo(sent.end(form && new URLSearchParams(form).toString()));
  const session =
    answer.headers["set-cookie"]?.find((line) => !line.startsWith("servicegateway_csrf=")) ?? "";
  return { status: answer.status as number, headers: answer.headers, body: answer.bytes.toString(), session };
}
