import { z } from "zod";
import { timeToLive } from "../../config/schema/values.js";
import type { ApplicationRuleInput } from "../../config/warnings/application.js";
import type { Rule } from "../../config/warnings/rule.js";

/** `ttl` and `auto_flush` get no default here, since those from the KV store come first. */
export const caching = z.object({
  enabled: z.boolean().default(false).describe("Caches this application's answers."),
  ttl: timeToLive()
    .transform((ms) => ms / 1000)
    .optional()
    .describe("How long to keep an answer that states no freshness of its own. A number counts seconds."),
  auto_flush: z.boolean().optional().describe("An unsafe request purges its URL. On unless set to false."),
});

export const applicationKeys = {
  caching: caching.optional().describe("The response cache. Absent: no caching."),
};

declare module "../../config/extension.js" {
  interface ApplicationKeys extends Readonly<typeof applicationKeys> {}
}

export const applicationWarnings: readonly Rule<ApplicationRuleInput>[] = [
  {
    keys: ["caching.ttl", "caching.auto_flush"],
    // With `enabled: false`, the cache was turned off on purpose and its settings are kept for later.
    when: ({ caching }) => caching?.enabled === undefined,
    message: 'has no effect, and nothing is cached, until "caching.enabled" is true; add "enabled: true"',
  },
];

/** For the KV key `caching`, which holds defaults for all applications. */
export const KV_DEFAULTS_WARNINGS: readonly Rule<undefined>[] = [
  {
    keys: ["enabled"],
    when: () => true,
    message: 'has no effect here, where only defaults are given; set "caching.enabled" in each application',
  },
];
