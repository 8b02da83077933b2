import { hostname } from "node:os";
import type { ClientInfo } from "../../gateway/exchange.js";
import type { Fields } from "../../http/fields.js";

const SERVER = hostname().replace(/[^!-~]/g, "-");

/** Adds the headers that a service behind Traefik may rely on. What a trusted proxy has said of the client stays. */
export function addTraefikHeaders(headers: Fields, { address, host, scheme }: ClientInfo): void {
  if (!headers.has("x-real-ip")) headers.append("X-Real-Ip", address);
  if (!headers.has("x-forwarded-port"))
    headers.append("X-Forwarded-Port", /:(\d+)$/.exec(host)?.[1] ?? (scheme === "https" ? "443" : "80"));
  headers.set("X-Forwarded-Server", SERVER);
}
