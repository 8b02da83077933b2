import { hostname } from "node:os";
import type { ClientInfo } from "../../gateway/exchange.js";
import { checkedName, Field, Fields } from "../../http/fields.js";

const SERVER = Fields.line("X-Forwarded-Server", hostname().replace(/[^!-~]/g, "-"));
const REAL_IP = checkedName("X-Real-Ip");
const PORT = checkedName("X-Forwarded-Port");
const USUAL_PORTS = { http: Fields.line(PORT.name, "80"), https: Fields.line(PORT.name, "443") };

/** Adds the headers that a service behind Traefik may rely on. What a trusted proxy has said of the client stays. */
export function addTraefikHeaders(headers: Fields, { address, host, scheme }: ClientInfo): void {
  if (!headers.has(REAL_IP.key)) headers.lines.push(new Field(REAL_IP, address));
  if (!headers.has(PORT.key)) {
    const named = /:(\d+)$/.exec(host)?.[1];
    headers.lines.push(named ? new Field(PORT, named) : USUAL_PORTS[scheme]);
  }
  headers.put(SERVER);
}
