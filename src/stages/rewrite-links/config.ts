import { z } from "zod";
import type { ApplicationRuleInput } from "../../config/warnings/application.js";
import type { Rule } from "../../config/warnings/rule.js";

export const applicationKeys = {
  rewrite_links: z
    .boolean()
    .default(true)
    .describe("Maps links to the backend in headers, JSON and HTML to public URLs."),
};

declare module "../../config/extension.js" {
  interface ApplicationKeys extends Readonly<typeof applicationKeys> {}
}

export const applicationWarnings: readonly Rule<ApplicationRuleInput>[] = [
  {
    keys: ["backend.knows_prefix"],
    when: ({ rewrite_links }) => rewrite_links === false,
    message:
      'has no effect while "rewrite_links" is false, which leaves every link alone; remove one of them',
  },
];
