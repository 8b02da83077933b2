import { z } from "zod";
import { addedLater } from "../../config/schema/later.js";
import { HOST_NAME, oneOf, timeToLive } from "../../config/schema/values.js";
import { isToken } from "../../http/field-names.js";

const options = z.object({
  cookie: z
    .string()
    .max(200)
    .refine(isToken, 'must be a cookie name: letters, digits, "-" and "_", with no space, "=" or ";"')
    .optional()
    .describe("The cookie's name. Absent: one that is made from the application's name."),
  max_age: timeToLive()
    .optional()
    .describe("How long the cookie lasts from when it is set. Absent or 0: until the browser closes."),
  path: addedLater(
    z
      .string()
      .regex(/^\/[!-:<-~]{0,200}$/, 'must be a path that starts with "/", with no space or ";"')
      .optional()
      .describe("The cookie's `Path`. Absent: the application's prefix."),
  ),
  domain: addedLater(
    z
      .string()
      .refine((name) => HOST_NAME.test(name.replace(/^\./, "")), 'must be a domain, such as "example.com"')
      .optional()
      .describe("The cookie's `Domain`. Absent: only the host that set it gets it."),
  ),
  same_site: addedLater(
    oneOf(["lax", "strict", "none", "unset"])
      .optional()
      .describe("The cookie's `SameSite`, which `unset` leaves out. Absent: `lax`."),
  ),
  secure: addedLater(z.boolean().optional().describe("Marks the cookie `Secure` over plain HTTP too.")),
  http_only: addedLater(z.boolean().optional().describe("False lets scripts read the cookie.")),
  group: addedLater(
    z
      .string()
      .min(1)
      .optional()
      .describe(
        "Stands for the application's name in the cookie, so that applications of one group keep a client on the same instance.",
      ),
  ),
  secret: z
    .string()
    .optional()
    .describe(
      "Any text that all gateways share. With it, nobody can test a guessed address against the cookie.",
    ),
});

export type StickyOptions = z.output<typeof options>;

export const applicationKeys = {
  sticky: addedLater(
    z
      .union([z.boolean(), options])
      .transform((given): StickyOptions | undefined => (given === true ? {} : given || undefined))
      .optional()
      .describe("Keeps each client on one part and one instance, by a cookie."),
  ),
};

declare module "../../config/extension.js" {
  interface ApplicationKeys extends Readonly<typeof applicationKeys> {}
}
