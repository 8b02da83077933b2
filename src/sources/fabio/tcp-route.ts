import { isIP } from "node:net";
import type { ConfiguredListener } from "../../config/listeners.js";
import type { Selector } from "../selector.js";
import type { TagTcpRoute } from "../tags/dialect.js";
import { isGlob } from "./glob.js";
import type { FabioPool } from "./pool.js";
import { type FabioSource, spell } from "./source-syntax.js";

interface TcpPlace {
  readonly listener: string;
  readonly sni?: string;
}

/** `:port` and `address:port` take a whole listener. A name is matched by SNI. Gives the fault as text. */
function placeOf(
  { host, port, path }: FabioSource,
  listeners: readonly ConfiguredListener[],
): TcpPlace | string {
  if (path !== "/") return "a TCP route has no path; remove it";
  if (isGlob(host.replace(/^\*\./, ""))) return 'the host of a TCP route must be a name, or "*." and a name';
  const address = host.replace(/^\[(.*)\]$/, "$1");
  const onPort = listeners.filter((each) => port !== undefined && each.port === port);
  if (host === "" || isIP(address)) {
    if (port === undefined) return 'a TCP route needs a port or a host name, as in ":5432"';
    const isAny = ["", "0.0.0.0", "::"].includes(address);
    const listener = onPort.find((each) => each.tcp && (isAny || each.address === address));
    const place = isAny ? `port ${port}` : `port ${port} of ${address}`;
    return listener
      ? { listener: listener.name }
      : `no listener with "protocol: tcp" is on ${place}; add one`;
  }
  const candidates = (port === undefined ? listeners : onPort).filter(({ tcp, tls }) => tcp || tls);
  const listener =
    port === undefined
      ? (candidates.find(({ name }) => name === "https") ?? candidates.find((each) => each.port === 443))
      : candidates[0];
  if (listener) return { listener: listener.name, sni: host };
  return `a route by SNI needs a TLS or tcp listener on port ${port ?? 443}; add one`;
}

export function tcpRouteOf(
  source: FabioSource,
  { leader, members }: FabioPool,
  selector: Selector,
  listeners: readonly ConfiguredListener[],
): TagTcpRoute {
  const { service, value } = leader;
  const route = { name: `${spell(source)}@fabio`, service, tag: value.shown, selector };
  const refused = (message: string): TagTcpRoute => ({
    ...route,
    settings: {},
    refusal: { tag: value.shown, message },
  });
  const place = value.fault ?? placeOf(source, listeners);
  if (typeof place === "string") return refused(place);
  const [allow, ...others] = members
    .map((each) => each.value.access.allow)
    .filter((list) => list !== undefined);
  if (others.some((list) => list.join() !== allow?.join())) {
    return refused("the services that share this source have different allow lists; give them the same");
  }
  const deny = members.flatMap((each) => each.value.access.deny ?? []);
  const backend = { service, ...(value.forwarding.pxyproto && { proxy_protocol: 1 }) };
  return {
    ...route,
    settings: { ...place, backend, ...(allow && { allow }), ...(deny.length > 0 && { deny }) },
  };
}
