import { z } from "zod";
import type { applicationDefaultsWith } from "./application.js";
import { off } from "./conditions.js";
import { addedLater, guardAddedLater } from "./later.js";
import { routeHost } from "./routing.js";
import { file, freeMap, httpUrl, line } from "./values.js";

/** `true` stands for the section with its defaults. */
const section = <Shape extends z.ZodRawShape>(shape: Shape) => {
  const keys = z.object(shape);
  return z
    .union([keys, z.boolean()])
    .transform((given) => (given === true ? keys.parse({}) : given || undefined))
    .optional();
};

const oneOrMore = (entry: z.ZodType<string, string>, what: string) =>
  z
    .union([z.array(entry), entry, off(`must be ${what}, or a list of them`)])
    .transform((given) => (given === undefined ? undefined : [...new Set([given].flat())]))
    .optional();

const fabio = section({
  prefix: line.default("urlprefix-").describe("What Fabio's tags begin with."),
});

const traefik = section({
  prefix: line.default("traefik").describe("What Traefik's tags begin with, before the first dot."),
  exposed_by_default: z
    .boolean()
    .default(false)
    .describe("Serves every service that lacks `traefik.enable=false`. In Traefik it is true."),
  default_rule: line
    .optional()
    .describe("A Go template for routers without a rule. Absent: `Host` is the service's name."),
  entrypoints: freeMap(line, line).optional().describe("Name of an entry point → name of a listener."),
  file: file
    .optional()
    .describe("Traefik's dynamic configuration, YAML or TOML, for `@file` middlewares and transports."),
});

export const discoveryWith = (applicationDefaults: ReturnType<typeof applicationDefaultsWith>) =>
  z.object({
    tag: line.default("gateway").describe("A service with this tag gets the route `/<service name>`."),
    defaults: applicationDefaults.prefault({}).describe("Application settings for discovered services."),
    gateway_tags: addedLater(
      z.boolean().optional().describe("Reads `gateway.<key>=<value>` tags, and canaries. `-dev` sets it."),
    ),
    fabio: addedLater(fabio.describe("Reads Fabio's tags. Absent: off.")),
    traefik: addedLater(traefik.describe("Reads Traefik's tags. Absent: off.")),
    hosts: guardAddedLater(
      oneOrMore(routeHost, "a host name").describe(
        "The hosts, with wildcards, that tags may claim. Absent: any, but none of them counts for certificates or sign-in.",
      ),
    ),
    allow_open: addedLater(
      z.boolean().optional().describe("Lets tags weaken or replace `authentication` and the default guards."),
    ),
    forward_urls: addedLater(
      oneOrMore(httpUrl, "a URL").describe("The URLs that tags may name for forward authentication."),
    ),
  });
