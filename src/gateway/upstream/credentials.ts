import type { Backend } from "../../config/schema.js";

/** The `Authorization` value for a backend that wants basic authentication (RFC 7617). */
export function basicAuthorization({ username, password }: Backend): string | undefined {
  if (username === undefined && password === undefined) return undefined;
  return `Basic ${Buffer.from(`${username ?? ""}:${password ?? ""}`).toString("base64")}`;
}
