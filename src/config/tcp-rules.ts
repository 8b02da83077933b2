import { isIP } from "node:net";
import { ownListenerAt } from "../util/own-listeners.js";
import { type ConfiguredListener, configuredListeners } from "./listeners.js";
import { unknownListener } from "./routing-rules.js";
import type { TcpRouteConfig } from "./schema/tcp.js";
import type { Config } from "./schema.js";
import type { Path, ValidationContext } from "./validate.js";
import { NO_MESH } from "./warnings/application.js";
import { membersOf } from "./warnings/rule.js";

/** An empty list is most often a variable that was not set, and must not widen a route. */
function checkEmptyLists(validation: ValidationContext, base: Path): void {
  const mends = {
    sni: "give the names, or remove the key to take every connection",
    allow: "name the clients to serve, or remove the key to serve all",
  };
  for (const [key, mend] of Object.entries(mends)) {
    if (validation.isWrittenEmpty([...base, key])) validation.error([...base, key], `is empty; ${mend}`);
  }
}

export function whyUnfit(
  { name, tcp, tls }: ConfiguredListener,
  { sni }: TcpRouteConfig,
): string | undefined {
  if (tcp || (tls && sni)) return undefined;
  const other = 'name a listener with "protocol: tcp"';
  return tls
    ? `"${name}" also serves HTTP, so the route needs "sni"; add that, or ${other}`
    : `"${name}" serves plain HTTP; ${other}, or a TLS listener together with "sni"`;
}

/** Only what the file alone shows. Workers find the other loops, once addresses and ports are known. */
function checkLoop(
  validation: ValidationContext,
  base: Path,
  { backend }: TcpRouteConfig,
  { name, port, address }: ConfiguredListener,
): void {
  const numeric = (host: string): string => (host === "localhost" ? "127.0.0.1" : host.replace(/[[\]]/g, ""));
  const own = { name, address: numeric(address ?? "0.0.0.0"), port: port ?? 0 };
  if (!isIP(own.address)) return;
  const targets = backend.urls.map((url) => new URL(url));
  if (!targets.some((it) => ownListenerAt([own], numeric(it.hostname), Number(it.port)))) return;
  const loop = `leads back to the listener "${name}", which would be a loop`;
  if (address) validation.error([...base, "backend"], `${loop}; give it another address or port`);
  else validation.warn([...base, "backend"], `${loop}, unless -addr names another address`);
}

function checkApplications(
  validation: ValidationContext,
  config: Config,
  tcpListeners: readonly string[],
): void {
  for (const [name, { routing }] of Object.entries(config.applications)) {
    const listener = tcpListeners.find((it) => routing.listeners?.includes(it));
    if (listener === undefined) continue;
    validation.error(
      ["applications", name, "routing", "listeners"],
      `"${listener}" has "protocol: tcp", and so gets no HTTP requests; name another listener`,
    );
  }
}

/** The name chooses a TCP route before any request is read, so even a wildcard wins over an application's exact host. */
function checkHiddenHosts(
  validation: ValidationContext,
  config: Config,
  name: string,
  { listener, sni = [] }: TcpRouteConfig,
): void {
  const isTaken = (host: string): boolean =>
    sni.some((it) => it === host || (it.startsWith("*.") && host.endsWith(it.slice(1))));
  for (const [application, { routing }] of Object.entries(config.applications)) {
    const host = [routing.host ?? []].flat().find(isTaken);
    if (host === undefined || routing.listeners?.includes(listener) === false) continue;
    validation.warn(
      ["tcp", name, "sni"],
      `takes "${host}" on "${listener}" from the application ${JSON.stringify(application)}; ` +
        'narrow "sni", or limit the application to other "listeners"',
    );
  }
}

/** `accepted` is undefined if the schema has refused the file. */
export function checkTcpRoutes(validation: ValidationContext, accepted: Config | undefined): void {
  for (const name of membersOf(validation.get(["tcp"]))) checkEmptyLists(validation, ["tcp", name]);
  if (!accepted) return;
  const listeners = configuredListeners(accepted);
  const routes = Object.entries(accepted.tcp ?? {});
  const owners = new Map<string, string>();
  for (const [name, route] of routes) {
    const error = (key: string, message: string): void => validation.error(["tcp", name, key], message);
    if (route.tls === "terminate" && !accepted.tls) {
      error("tls", 'needs certificates; add a top-level "tls" section, or use "passthrough"');
    }
    if (route.backend.connect && accepted.registry)
      validation.warn(["tcp", name, "backend", "connect"], NO_MESH);
    const listener = listeners.find((it) => it.name === route.listener);
    if (!listener) {
      error(
        "listener",
        unknownListener(
          route.listener,
          listeners.map((it) => it.name),
        ),
      );
      continue;
    }
    const unfit = whyUnfit(listener, route);
    if (unfit) error("listener", unfit);
    else if (!listener.tcp) checkHiddenHosts(validation, accepted, name, route);
    checkLoop(validation, ["tcp", name], route, listener);
    for (const sni of route.sni ?? [""]) {
      const place = `${listener.name} ${sni}`;
      const owner = owners.get(place);
      const other = `the TCP route ${JSON.stringify(owner)}`;
      if (owner === undefined) owners.set(place, name);
      else if (sni)
        error("sni", `"${sni}" is also a name of ${other} on this listener; keep it in one of them`);
      else
        error(
          "listener",
          `${other} already takes every connection of "${listener.name}"; give one of them "sni"`,
        );
    }
  }
  const tcpListeners = listeners.filter(({ tcp }) => tcp).map(({ name }) => name);
  checkApplications(validation, accepted, tcpListeners);
  // Their routes may come from tags.
  if (accepted.discovery?.fabio || accepted.discovery?.traefik) return;
  for (const name of tcpListeners.filter((it) => !routes.some(([, { listener }]) => listener === it))) {
    validation.warn(
      ["listeners", name, "protocol"],
      'closes every connection; give the listener a route under "tcp"',
    );
  }
}
