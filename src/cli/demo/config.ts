/** The demo's configuration file, as a user would write it. It names no backend's address, and not `hello` at all. */
export function demoConfig(registry: { address: string; dns_address: string }): object {
  return {
    registry,
    discovery: { tag: "gateway", defaults: { backend: { balance: "round_robin" } } },
    applications: {
      library: { routing: { type: "path", path: "/library" }, backend: { service: "books" } },
      items: {
        routing: { type: "pattern", patterns: { "/items/:id": "/index.php?do=show&item=:id" } },
        backend: { service: "echo" },
      },
      echo: { routing: { type: "host", host: "echo.localhost" }, backend: { service: "echo" } },
      clock: { routing: { type: "path", path: "/clock" }, backend: { service: "clock" } },
    },
  };
}
