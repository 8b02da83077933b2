import { tagRouteSource } from "../tags/lazy-source.js";

/** The routes that services describe in Traefik's tags. */
export const traefik = tagRouteSource({
  name: "traefik",
  title: "Traefik's tags",
  rank: 40,
  isOn: ({ discovery }) => discovery?.traefik !== undefined,
  load: async () => (await import("./dialect.js")).traefikDialect,
});
