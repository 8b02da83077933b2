import { configuredListeners } from "../config/listeners.js";
import type { Config } from "../config/schema.js";
import type { SourceInfo, TcpEntry } from "../gateway/snapshot.js";
import { file } from "../sources/file/index.js";
import { infoOf, type SuppliedTcpRoute } from "../sources/route-source.js";
import { type Selector, selectorOf } from "../sources/selector.js";
import { groupOf } from "./registry/groups.js";

/** A TCP route as a snapshot holds it, with the selector of its group. */
export interface MergedTcpRoute {
  readonly entry: TcpEntry;
  readonly selector: Selector | undefined;
}

type PortFinder = (listener: string) => number | undefined;

/** Those of the `tcp` section. */
export function tcpRoutesOf(config: Config, portOf?: PortFinder): MergedTcpRoute[] {
  // Also without a registry, where the group stays empty: an address from DNS would come without a port.
  return Object.entries(config.tcp ?? {}).map(([name, route]) =>
    mergeTcpRoute(config, infoOf(file), { name, route, selector: selectorOf(route) }, portOf),
  );
}

export function mergeTcpRoute(
  config: Config,
  source: SourceInfo,
  { name, route, selector, origin }: Pick<SuppliedTcpRoute, "name" | "route"> & Partial<SuppliedTcpRoute>,
  portOf?: PortFinder,
): MergedTcpRoute {
  const { backend, tls, ...settings } = route;
  const listener = configuredListeners(config).find((each) => each.name === settings.listener);
  const entry = {
    ...settings,
    name: `tcp:${name}`,
    route: name,
    source,
    application: { backend },
    group: selector && groupOf(selector),
    port: portOf?.(settings.listener) ?? listener?.port,
    // Passing everything through would let cleartext in on a listener that says `tls: true`.
    terminates: tls === undefined ? listener?.tls === true && !settings.sni : tls === "terminate",
    ...(origin && { origin }),
  };
  return { entry, selector };
}

/** What is wrong with the routes of a gateway that has no registry. The file alone cannot tell, since flags add one. */
export function errorsWithoutRegistry({ tcp = {} }: Config): string[] {
  return Object.entries(tcp)
    .filter(([, { backend }]) => backend.service !== undefined)
    .map(
      ([route]) =>
        `TCP route ${JSON.stringify(route)} closes every connection: its "service" needs a registry; ` +
        'add a "consul" or "registry" section, or give an "address" with a port',
    );
}
