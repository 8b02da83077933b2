import { createServer, type Server } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { type Context, Hono, type HonoRequest } from "hono";
import { type Log, messageOf } from "../../../util/log.js";
import { isToken, whyForeign } from "../../../util/request-guard.js";
import { RegistryError } from "../../port.js";
import type { EmbeddedRegistry } from "../registry.js";
import { agentRoutes } from "./agent.js";
import { ApiRequest, type ApiRoutes, notImplemented } from "./call.js";
import { catalogRoutes } from "./catalog.js";
import { clusterRoutes } from "./cluster.js";
import { kvRoutes } from "./kv.js";

export interface ApiOptions {
  readonly token: string | undefined;
  readonly onLoopback: () => boolean;
  readonly log: Log;
}

function requireToken(request: HonoRequest, token: string): void {
  const inQuery = request.query("token");
  const inHeader =
    request.header("x-consul-token") || /^Bearer +(.+)$/i.exec(request.header("authorization") ?? "")?.[1];
  const given = inQuery ? Buffer.from(inQuery) : Buffer.from(inHeader ?? "", "latin1");
  if (given.length === 0)
    throw new RegistryError("Permission denied: send registry.token as X-Consul-Token", 403);
  if (!isToken(given, token)) throw new RegistryError("ACL not found", 403);
}

function plain(message: string, status: number, headers: Record<string, string> = {}): Response {
  return new Response(message, {
    status,
    headers: { "Content-Type": "text/plain; charset=utf-8", ...headers },
  });
}

function dispatch({ req }: Context, path: string, handlers: ApiRoutes[string]): Promise<Response> | Response {
  const handler = handlers[req.method];
  if (handler) return handler(new ApiRequest(req.raw, path));
  const allowed = { Allow: ["OPTIONS", ...Object.keys(handlers)].join(",") };
  if (req.method === "OPTIONS") return new Response(null, { headers: allowed });
  return plain(`method ${req.method} not allowed`, 405, allowed);
}

/** Consul's HTTP interface to `registry`. */
export function apiServer(registry: EmbeddedRegistry, { token, onLoopback, log }: ApiOptions): Server {
  // Routes are matched before decoding, so that a key or an ID may hold any character.
  const app = new Hono({ getPath: (request) => new URL(request.url).pathname });
  app.use(async (context, next) => {
    const { host, origin } = context.req.header();
    const reason = whyForeign({ host, origin }, onLoopback());
    if (reason) throw new RegistryError(`Forbidden: ${reason}`, 403);
    if (token) requireToken(context.req, token);
    registry.requireAvailable();
    await next();
  });

  const routes = [kvRoutes, catalogRoutes, agentRoutes, clusterRoutes].flatMap((of) =>
    Object.entries(of(registry)),
  );
  // The longest first: `service/register` is not the service named "register".
  for (const [path, handlers] of routes.sort(([a], [b]) => b.length - a.length)) {
    app.all(path.endsWith("/") ? `${path}*` : path, (context) => dispatch(context, path, handlers));
  }
  app.notFound(({ req }) => plain(notImplemented(req.path).message, 501));
  app.onError((error, { req }) => {
    if (error instanceof RegistryError) return plain(error.message, error.status ?? 500);
    if (!req.raw.signal.aborted) log.error(`registry: ${req.method} ${req.path} failed: ${messageOf(error)}`);
    return plain("Internal error: see the gateway's log", 500);
  });

  const listener = getRequestListener(app.fetch, { hostname: "localhost", overrideGlobalObjects: false });
  // Longer than clients keep an idle connection, so that none sends a write into one that is closing.
  return createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    response.setHeader("X-Consul-Default-Acl-Policy", "allow");
    response.setHeader("X-Content-Type-Options", "nosniff");
    void listener(request, response);
  });
}
