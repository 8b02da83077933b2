import { z } from "zod";
import { backend, backendOptions } from "./backend.js";
import { routing, routingOptions } from "./routing.js";
import { duration, freeMap, line, oneOf, refuse, settableHeaderName, timeToLive } from "./values.js";
import { zeroIsAbsent } from "./zero.js";

export const writer = z.object({
  mode: oneOf(["header", "authorization"])
    .prefault("header")
    .describe("`header` sends the JWT in the header `name`; `authorization` as `Authorization: Bearer`."),
  name: settableHeaderName.default("X-JWT").describe("The header, in the mode `header`."),
});

export const quota = {
  burst: z.int().min(1).describe("How many requests a client may make in one window."),
  window: duration({ most: "8784h" }).describe("The length of a window, such as `15m`."),
};

export const sharedQuota = z.object(quota);

/** `ttl` and `auto_flush` get no default here, since those from the KV store come first. */
export const caching = z.object({
  enabled: z.boolean().default(false).describe("Caches this application's answers."),
  ttl: timeToLive()
    .transform((ms) => ms / 1000)
    .optional()
    .describe("How long to keep an answer that states no freshness of its own. A number counts seconds."),
  auto_flush: z.boolean().optional().describe("An unsafe request purges its URL. On unless set to false."),
});

const stages = {
  auth: z
    .object({
      disable: z.boolean().default(false).describe("Lets requests through without a token."),
      writer: zeroIsAbsent(
        writer.optional().describe("How the JWT reaches the backend. Absent: `authentication.writer`."),
      ),
    })
    .prefault({})
    .describe("This application's part in `authentication`."),
  caching: caching.optional().describe("The response cache. Absent: no caching."),
  rate_limiting: z
    .union([z.boolean(), z.object(quota)])
    .default(false)
    .describe("True counts requests against the shared quota; `{burst, window}` gives a quota of its own."),
  rewrite_links: z
    .boolean()
    .default(true)
    .describe("Maps links to the backend in headers, JSON and HTML to public URLs."),
};

export const application = z.object({
  backend: backend.describe("Where requests go: the first of `url`, `urls` and `service`."),
  routing: routing.describe("Which requests are this application's."),
  ...stages,
});

export type Application = z.output<typeof application>;

export const applicationDefaults = z.object({
  backend: z.object(backendOptions).prefault({}).describe("As in an application, without the address."),
  routing: z.object(routingOptions).prefault({}).describe("As in an application, without the path."),
  ...stages,
});

export const applicationName = line.min(1, "an application needs a name");

/** An entry of a list that has no name is called after its route, so that the order never matters. */
function nameAfterRoute({ routing }: Application): string {
  const path = routing.path ?? Object.keys(routing.patterns ?? {}).sort()[0] ?? "";
  return `${routing.host ?? ""}${path}`.replace(/^\/|\/$/g, "") || "root";
}

const list = z
  .array(
    application.extend({
      name: applicationName
        .optional()
        .describe("In a list of applications only: the name. Absent: its route."),
    }),
  )
  .transform((entries, context): Record<string, Application> => {
    const byName = new Map<string, Application>();
    entries.forEach(({ name, ...entry }, index) => {
      const key = name ?? nameAfterRoute(entry);
      if (byName.has(key))
        refuse(context, 'is that of an earlier entry; give each its own "name"', index, "name");
      byName.set(key, entry);
    });
    return Object.fromEntries(byName);
  });

export const applications = z.union([freeMap(applicationName, application), list]);
