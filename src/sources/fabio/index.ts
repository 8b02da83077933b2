import { tagRouteSource } from "../tags/lazy-source.js";

/** The routes that services describe in Fabio's tags. */
export const fabio = tagRouteSource({
  name: "fabio",
  title: "Fabio's tags",
  rank: 30,
  isOn: ({ discovery }) => discovery?.fabio !== undefined,
  load: async () => (await import("./dialect.js")).fabioDialect,
});
