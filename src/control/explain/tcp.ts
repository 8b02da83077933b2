import { configuredListeners } from "../../config/listeners.js";
import type { TcpEntry } from "../../gateway/snapshot.js";
import { admits, TcpTable } from "../../gateway/tcp/table.js";
import type { Arrival } from "./arrival.js";
import { instanceFinder } from "./instances.js";
import { viewOfOrigin } from "./route-index.js";
import type { ExplainSubject } from "./subject.js";
import type { Explanation, ListedRoute, RouteView } from "./types.js";

function backendsOfTcp({ application: { backend } }: TcpEntry): string[] {
  const { urls, service, tag } = backend;
  return urls.length > 0 ? urls : [`tcp://${tag ? `${tag}.` : ""}${service}.service.consul`];
}

/** What happens to a connection, in the form of an application's stages. */
function stepsOf({ allow, deny, terminates, idle_timeout, application }: TcpEntry): Explanation["stages"] {
  const version = application.backend.proxy_protocol;
  const steps = {
    deny: deny?.length && `denies ${deny.join(", ")}`,
    allow: allow && `allows only ${allow.join(", ")}`,
    terminate: terminates && "decrypts TLS",
    passthrough: !terminates && "passes the bytes on as they are",
    proxy_protocol: version && `names the client in a PROXY header of version ${version}`,
    idle_timeout: idle_timeout && `closes after ${idle_timeout / 1000} s of silence`,
  };
  return Object.entries(steps).flatMap(([name, detail]) => (detail ? { name, detail } : []));
}

const viewOfTcp = ({ name, source, listener, origin }: TcpEntry, host: string): RouteView => ({
  application: name,
  source: source.name,
  type: "tcp",
  host,
  path: "",
  conditions: [`TCP on the listener ${listener}`],
  ...viewOfOrigin(origin),
});

/** One for each of its names. */
export const listTcpRoute = (entry: TcpEntry): ListedRoute[] =>
  (entry.sni ?? ["*"]).map((host) => ({
    ...viewOfTcp(entry, host),
    backends: backendsOfTcp(entry),
    stages: stepsOf(entry).map(({ name }) => name),
  }));

const MISDIRECTED =
  "An HTTP/2 request for this host, on a connection that asked for another name, gets 421, which makes a browser connect anew.";

/** Undefined if the connection is left to HTTP. The URL's host stands for the name that the client asks for. */
export async function explainTcp(
  subject: ExplainSubject,
  { host, address, downstream: { listener } }: Arrival,
): Promise<(Pick<Explanation, "outcome" | "reason"> & Partial<Explanation>) | undefined> {
  const entries = (subject.snapshot.tcp ?? []).filter((it) => it.listener === listener);
  const entry = new TcpTable(entries).find(host.replace(/:\d+$/, ""));
  const listeners = configuredListeners(subject.running?.config ?? subject.config ?? {});
  const servesHttp = !listeners.some(({ name, tcp }) => tcp && name === listener);
  if (!entry) {
    if (servesHttp) return undefined;
    return { outcome: "no_route", reason: "no TCP route has this name, so the connection is closed" };
  }
  const backends = backendsOfTcp(entry);
  const isGuarded = entry.allow !== undefined || Boolean(entry.deny?.length);
  const found = {
    application: entry.name,
    source: entry.source.name,
    route: viewOfTcp(entry, entry.sni?.join(", ") ?? "*"),
    stages: stepsOf(entry),
    instances: (await instanceFinder(subject, [entry.name]))(entry),
    notes: [
      ...(isGuarded && address === ""
        ? ["The route may refuse the client, whose address was not given."]
        : []),
      ...(servesHttp ? [MISDIRECTED] : []),
    ],
  };
  if (address !== "" && !admits(entry, address)) {
    const reason = `${address} may not use this TCP route, so the connection is closed`;
    return { ...found, outcome: "refused", refused_by: "allow_deny", reason };
  }
  const reason = entry.sni ? "this TCP route has the name (SNI)" : "this TCP route takes what no other names";
  return { ...found, outcome: "forwarded", reason, backend_url: backends[0], backend_urls: backends };
}
