import { z } from "zod";
import type { ConfigExtension, TopLevelKeys } from "./extension.js";
import {
  type ApplicationSchema,
  applicationDefaultsWith,
  applicationsOf,
  applicationWith,
  type ZodShape,
} from "./schema/application.js";
import { discoveryWith } from "./schema/discovery.js";
import { addedLater } from "./schema/later.js";
import { listeners } from "./schema/listeners.js";
import { redis } from "./schema/redis.js";
import { announce, consul, registry } from "./schema/registry.js";
import { tcp } from "./schema/tcp.js";
import { logger, proxy, tls } from "./schema/traffic.js";
import { line } from "./schema/values.js";
import type { TraefikFile } from "./traefik/dynamic-file.js";

export type { Application } from "./schema/application.js";
export type { Backend } from "./schema/backend.js";

type DefaultsSchema = ReturnType<typeof applicationDefaultsWith>;

/** The schema's input is the file as users write it, and its descriptions make up the reference page. */
const configWith = (
  application: ApplicationSchema,
  defaults: DefaultsSchema,
  topLevelKeys: ZodShape<TopLevelKeys>,
) =>
  z.object({
    $schema: z.string().optional().describe("A JSON Schema for editors. The gateway does not read it."),
    applications: applicationsOf(application)
      .prefault({})
      .describe("Name → application. A list is accepted too."),
    defaults: addedLater(
      defaults.optional().describe("Application settings for all applications, from any source."),
    ),
    ...topLevelKeys,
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
    discovery: discoveryWith(defaults)
      .optional()
      .describe("Routes for tagged services in the registry. Absent: off."),
    registry: registry.optional().describe("Runs the embedded registry. It excludes `consul`."),
    announce: announce.optional().describe("Registers the traffic port as a service, checked by `/ready`."),
    admin: z
      .object({
        token: line.optional().describe("Then required on the admin port as `Authorization: Bearer`."),
      })
      .prefault({})
      .describe("The admin port."),
    tls: tls.optional().describe("Serves HTTPS too."),
    listeners: addedLater(
      listeners.optional().describe("Name → port for traffic. `http` and `https` amend the built-in ones."),
    ),
    tcp: addedLater(tcp.optional().describe("Name → route for TCP connections, by port or by SNI.")),
  });

type ConfigSchema = ReturnType<typeof configWith>;

export interface Schemas {
  readonly configSchema: ConfigSchema;
  readonly applicationSchema: ApplicationSchema;
}

/** The schemas with the keys of all stages. */
export function composeSchemas(extensions: readonly ConfigExtension[]): Schemas {
  const applicationKeys = Object.assign({}, ...extensions.map((each) => each.applicationKeys));
  const topLevelKeys = Object.assign({}, ...extensions.map((each) => each.topLevelKeys));
  const answerKeys = Object.assign({}, ...extensions.map((each) => each.answerKeys));
  const applicationSchema = applicationWith({ ...answerKeys, ...applicationKeys });
  return {
    configSchema: configWith(applicationSchema, applicationDefaultsWith(applicationKeys), topLevelKeys),
    applicationSchema,
  };
}

/** The file as users write it. */
export type WrittenConfig = z.input<ConfigSchema>;

/** The top-level sections that belong to stages. */
export type StageSections = Pick<Config, keyof TopLevelKeys>;

/**
 * Plain data that can be sent as JSON. Aliases are resolved, defaults are applied, and durations are in
 * milliseconds.
 */
export type Config = z.output<ConfigSchema> & {
  /** `defaults` without what the schema has added, for the applications of other sources to inherit. */
  readonly writtenDefaults?: Record<string, unknown>;
  /** The same for `discovery.defaults`, which has inherited from `defaults`. */
  readonly writtenDiscoveryDefaults?: Record<string, unknown>;
  /** The files under the stages' `servedFileKeys`: each name as it is written → the content in base64. */
  readonly files?: Readonly<Record<string, string>>;
  /** What `discovery.traefik.file` holds. */
  readonly traefikFile?: TraefikFile;
};
