import { z } from "zod";
import { applications } from "./schema/application.js";
import { authentication } from "./schema/authentication.js";
import { redis } from "./schema/redis.js";
import { announce, consul, discovery, registry } from "./schema/registry.js";
import { logger, proxy, rateLimiting, tls } from "./schema/traffic.js";
import { line } from "./schema/values.js";

export { type Application, application as applicationSchema } from "./schema/application.js";
export type { Backend } from "./schema/backend.js";

/** The input side is the file as users write it, and the descriptions are their reference. */
export const configSchema = z.object({
  $schema: z.string().optional().describe("A JSON Schema for editors. The gateway does not read it."),
  applications: applications.prefault({}).describe("Name → application. A list is accepted too."),
  rate_limiting: rateLimiting
    .optional()
    .describe("The quota shared by applications with `rate_limiting: true`."),
  authentication: authentication
    .optional()
    .describe("Makes every application need a token, unless it sets `auth.disable`. Absent: all are open."),
  consul: consul.optional().describe("The Consul agent. It is contacted only when something needs it."),
  redis: redis
    .optional()
    .describe(
      "The store for tokens and counters: settings, `host:port` or a URL. Absent: the embedded store.",
    ),
  proxy: proxy.prefault({}).describe("Headers, CORS and trust, for all applications."),
  logging: z.array(logger).default([]).describe("Access and audit logs."),
  zone: line
    .optional()
    .describe("This gateway's zone. Instances in it get all traffic while any is healthy."),
  discovery: discovery.optional().describe("Routes for tagged services in the registry. Absent: off."),
  registry: registry.optional().describe("Runs the embedded registry. It excludes `consul`."),
  announce: announce.optional().describe("Registers the traffic port as a service, checked by `/ready`."),
  admin: z
    .object({
      token: line.optional().describe("Then required on the admin port as `Authorization: Bearer`."),
    })
    .prefault({})
    .describe("The admin port."),
  tls: tls.optional().describe("Serves HTTPS too."),
});

/** Plain data that survives JSON: aliases are folded, defaults applied, and durations are milliseconds. */
export type Config = z.output<typeof configSchema>;
