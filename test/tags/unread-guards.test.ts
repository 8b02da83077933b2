import { expect, test } from "vitest";
import { startTagSite } from "../support/tags.js";

test("a guard in tags that are not read refuses the service's routes of Fabio and Traefik", async () => {
  const site = await startTagSite({ discovery: { fabio: {}, traefik: {} } });
  const routes = (name: string) => [
    `urlprefix-/fabio-${name}`,
    "traefik.enable=true",
    `traefik.http.routers.${name}.rule=Path(\`/traefik-${name}\`)`,
  ];
  await site.register("shop", [...routes("shop"), "gateway.allow=10.0.0.0/8"]);
  await site.register("blog", [...routes("blog"), "gateway.compress=true"]);
  for (const dialect of ["fabio", "traefik"]) {
    await site.until("blog-1", `/${dialect}-blog`);
    await site.until(503, `/${dialect}-shop`);
  }
  await site.gateway.waitForOutput(/error service "shop", tag gateway\.allow: .*asks for a guard/);

  await site.register("shop", routes("shop"));
  await site.register("blog", [...routes("blog"), "gateway", "gateway.applications.admin.deny=127.0.0.1"]);
  for (const dialect of ["fabio", "traefik"]) {
    await site.until("shop-1", `/${dialect}-shop`);
    await site.until(503, `/${dialect}-blog`);
  }
  expect(await site.who("/blog")).toBe(503);
});
