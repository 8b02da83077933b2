import type { RouteSource } from "../route-source.js";
import { openLazily } from "../tags/lazy-source.js";

/**
 * A route for each tagged service and instance, and those that our own tags describe. Anyone who can register a
 * service writes here, so it has no trust.
 */
export const discovery: RouteSource = {
  name: "discovery",
  title: "discovery",
  rank: 20,
  open: async (host) =>
    openLazily(
      (config) => config.discovery !== undefined,
      async () => new (await import("./source.js")).DiscoverySource(host),
    ),
};
