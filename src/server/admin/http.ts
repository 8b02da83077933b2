import { createServer, type Server } from "node:http";
import { getRequestListener } from "@hono/node-server";
import type { Hono } from "hono";
import { type Log, messageOf } from "../../util/log.js";

/** A server for `app` whose own errors are JSON, like the gateway's. Requests wait until it has `started`. */
export function httpServer(app: Hono, started: Promise<void>, log: Log): Server {
  app.notFound((context) => context.json({ msg: "not found" }, 404));
  app.onError((error, context) => {
    log.error(`${context.req.method} ${context.req.routePath} failed: ${messageOf(error)}`);
    return context.json({ msg: "internal error" }, 500);
  });
  // `hostname` stands in for the Host header that HTTP/1.0 health checks leave out.
  const listener = getRequestListener(app.fetch, { hostname: "localhost", overrideGlobalObjects: false });
  return createServer((request, response) => void started.then(() => listener(request, response)));
}
