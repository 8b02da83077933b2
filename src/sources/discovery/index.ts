import type { RouteSource } from "../route-source.js";

/** A route for each tagged service and instance. Anyone who can register a service writes here, so it has no trust. */
export const discovery: RouteSource = {
  name: "discovery",
  title: "discovery",
  rank: 20,
  async open(host) {
    const { DiscoverySource } = await import("./source.js");
    return new DiscoverySource(() => host.changed());
  },
};
