import type { Services } from "./services.js";

/** The demo's configuration file, as a user would write it. */
export function demoConfig(services: Services): object {
  return {
    applications: {
      hello: {
        routing: { type: "path", path: "/hello" },
        backend: { urls: services.hello, balance: "round_robin" },
      },
      library: { routing: { type: "path", path: "/library" }, backend: { url: services.books } },
      items: {
        routing: { type: "pattern", patterns: { "/items/:id": "/index.php?do=show&item=:id" } },
        backend: { url: services.echo },
      },
      echo: { routing: { type: "host", host: "echo.localhost" }, backend: { url: services.echo } },
      clock: { routing: { type: "path", path: "/clock" }, backend: { url: services.clock } },
    },
  };
}
