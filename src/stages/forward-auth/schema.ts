import { z } from "zod";
import { off } from "../../config/schema/conditions.js";
import { guardAddedLater } from "../../config/schema/later.js";
import { httpUrl, refuse } from "../../config/schema/values.js";
import { isToken } from "../../http/field-names.js";
import { NOT_COPIED } from "./copied-headers.js";

const copyHeaders = z.union([z.array(z.string()), z.string()]).transform((given, context) => {
  const names = [given].flat().flatMap((text) => text.split(/[\s,]+/).filter(Boolean));
  if (!names.every((name) => isToken(name) && !name.includes("*")))
    return refuse(context, 'must be whole header names, such as "Remote-User"');
  const framing = names.find((name) => NOT_COPIED.test(name));
  return framing
    ? refuse(context, `cannot hold ${framing}, which the gateway writes itself; remove it`)
    : names;
});

const section = z.object({
  url: httpUrl
    .refine(
      (text) => !/^\w+:\/\/[^/?#]*@/.test(text),
      "must not hold a name or password, since the service gets the client's Authorization; remove them",
    )
    .describe("Is asked about each request. A 2xx admits it; any other answer goes to the client."),
  copy_headers: copyHeaders
    .optional()
    .describe("Headers of a 2xx answer that the backend gets. The client's own are always removed."),
});

/** The key `auth.forward` of an application. */
export const forwardAuthSchema = guardAddedLater(
  z
    .union([section, off('must be a map with "url", or false for none')])
    .optional()
    .describe("Lets a service such as Authelia or oauth2-proxy decide, in place of a token."),
);
