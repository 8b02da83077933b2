import { randomUUID } from "node:crypto";
import proxy from "@fastify/http-proxy";
import Fastify from "fastify";

const [port, backendPort] = process.argv.slice(2).map(Number);

await Fastify()
  .register(proxy, {
    upstream: `http://127.0.0.1:${backendPort}`,
    prefix: "/api",
    replyOptions: {
      rewriteRequestHeaders: (request, headers) => ({
        ...headers,
        "x-forwarded-for": request.ip,
        "x-forwarded-host": request.host,
        "x-forwarded-proto": request.protocol,
        "x-forwarded-prefix": "/api",
        "x-request-id": randomUUID(),
      }),
    },
  })
  .listen({ host: "127.0.0.1", port });
