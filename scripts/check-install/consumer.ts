// A user's program. check-install.js copies it into a project that has installed the package.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { type Announcement, announce, createGateway, definePlugin, type GatewayConfig } from "servicegateway";

export const register = (): Announcement => announce({ name: "orders", port: 3000 });

/** Never called. Each line would compile if its types were missing. */
export function mistakes(): void {
  // @ts-expect-error A port is a number.
  announce({ name: "orders", port: "3000" });
  // @ts-expect-error A URL is text.
  createGateway({ config: { applications: { shop: { routing: { path: "/" }, backend: { url: 80 } } } } });
  // @ts-expect-error There is no such phase.
  definePlugin({ phase: "never", setup: () => ({}) });
}

const stamp = definePlugin<{ name: string }>({
  setup: ({ name }) => ({
    onRequest(request) {
      request.headers.set("x-passed", `${request.headers.get("x-passed") ?? ""}/${name}`);
    },
  }),
});

function startGateway(name: string, url: string) {
  const config: GatewayConfig = {
    applications: { all: { routing: { path: "/" }, backend: { url }, plugins: { stamp: { name } } } },
  };
  return createGateway({
    config,
    port: 0,
    monitorPort: 0,
    plugins: { stamp },
    log: { error: console.error },
  });
}

const backend = createServer((request, response) => response.end(request.headers["x-passed"]));
await once(backend.listen(0, "127.0.0.1"), "listening");
const inner = await startGateway("inner", `http://127.0.0.1:${(backend.address() as AddressInfo).port}`);
const outer = await startGateway("outer", inner.url);

assert.equal(await (await fetch(outer.url)).text(), "/outer/inner");

await Promise.all([outer.close(), inner.close()]);
backend.close();
console.log("closed");
