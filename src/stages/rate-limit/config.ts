import { z } from "zod";
import type { ProtectiveKeys } from "../../config/extension.js";
import { duration, oneOf, refuse } from "../../config/schema/values.js";
import { zeroIsAbsent } from "../../config/schema/zero.js";
import type { Config } from "../../config/schema.js";
import type { FileRuleInput } from "../../config/warnings/file.js";
import type { Rule } from "../../config/warnings/rule.js";

const quota = {
  burst: z.int().min(1).describe("How many requests a client may make in one window."),
  window: duration({ most: "8784h" }).describe("The length of a window, such as `15m`."),
};

/** The KV key `rate_limiting`. */
export const sharedQuota = z.object(quota);

/** The numbers may be left to the KV store, but they come as a pair. */
const rateLimiting = z
  .object({
    burst: zeroIsAbsent(quota.burst.optional()),
    window: quota.window.optional(),
    on_store_error: oneOf(["local", "reject"])
      .prefault("local")
      .describe("While the store is down: `local` counts in this gateway alone, `reject` answers 503."),
  })
  .superRefine(({ burst, window }, context) => {
    if (burst && window === undefined) refuse(context, 'is required beside "burst", as in "1m"', "window");
    if (window && burst === undefined) refuse(context, 'is required beside "window"', "burst");
  });

export const applicationKeys = {
  rate_limiting: z
    .union([z.boolean(), z.object(quota)])
    .default(false)
    .describe("True counts requests against the shared quota; `{burst, window}` gives a quota of its own."),
};

export const topLevelKeys = {
  rate_limiting: rateLimiting
    .optional()
    .describe("The quota shared by applications with `rate_limiting: true`."),
};

declare module "../../config/extension.js" {
  interface ApplicationKeys extends Readonly<typeof applicationKeys> {}
  interface TopLevelKeys extends Readonly<typeof topLevelKeys> {}
}

export const protectiveKeys: ProtectiveKeys = {
  topLevel: ["rate_limiting", "rate_limiting.burst", "rate_limiting.on_store_error"],
  application: ["rate_limiting"],
};

function usesSharedQuota({ applications, discovery, authentication }: Config): boolean {
  const all = [...Object.values(applications), discovery?.defaults];
  return (
    all.some((it) => it?.rate_limiting === true) || authentication?.provider.allow_authentication === true
  );
}

export const fileWarnings: readonly Rule<FileRuleInput>[] = [
  {
    keys: ["rate_limiting.burst"],
    when: ({ config, isComplete }) => isComplete && !usesSharedQuota(config),
    message:
      'limits nothing, since no application uses this quota; give those that should "rate_limiting: true"',
  },
];
