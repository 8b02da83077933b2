import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { authentication, putToken } from "../support/identity.js";
import { pluginWith } from "../support/plugins.js";
import { startTagSite } from "../support/tags.js";

const on = { gateway_tags: true };
const own = (...settings: string[]) => ["gateway", ...settings.map((setting) => `gateway.${setting}`)];

test("tags set the keys of a service's applications", async () => {
  const site = await startTagSite({
    discovery: on,
    plugins: { stamp: pluginWith("") },
    defaults: { headers: { response: { set: { "X-Default": "yes" } } } },
  });
  await site.register(
    "shop",
    own(
      "routing.host=shop.example.com, www.example.com",
      "headers.request.set.X-Some.Name=a=b, c",
      "rate_limiting.burst=2",
      "rate_limiting.window=1h",
      "plugins.stamp",
      "applications.admin.routing.path=/admin",
      "applications.admin.deny=127.0.0.0/8",
      "applications.old.routing.path=/old",
      "applications.old.redirect=/new",
    ),
  );
  await site.register("named", own("max_body=4B"));
  await site.register("plain", ["gateway"]);
  await site.register("typo", own("routing.path=/typo", "alow=10.0.0.1"));
  await site.until("plain-1", "/plain");
  await site.until(403, "/admin");
  await site.until(503, "/typo");
  await site.until("named-1", "/named");

  const answer = await site.ask("/x", { host: "www.example.com" });
  expect(answer.echo?.headers["x-some.name"]).toBe("a=b, c");
  expect(answer.headers["x-default"]).toBe("yes");
  expect(await site.who("/", { host: "shop.example.com" })).toBe("shop-1");
  expect(await site.who("/", { host: "shop.example.com" })).toBe(429);
  expect((await site.ask("/old")).headers.location).toBe("/new");
  expect([await site.who("/shop"), await site.who("/shop-1")]).toEqual([404, 404]);
  for (const path of ["/named", "/named-1"]) {
    expect(await site.who(path, { method: "POST", body: "12345" })).toBe(413);
  }
  expect(String((await site.ask("/typo")).bytes)).not.toMatch(/alow|tag/);
  await site.gateway.waitForOutput(/error service "typo", tag gateway\.alow: .*did you mean "allow"/);

  await site.register("plain", own("routing.path=/moved"));
  await site.until("plain-1", "/moved");
  expect([await site.who("/plain"), await site.who("/plain-1")]).toEqual([404, 404]);
  await site.deregister("plain-1");
  await site.until(503, "/moved");
  await site.register("successor", own("routing.path=/moved"));
  await site.until("successor-1", "/moved");
});

test("a reload changes what tags may do, and the stored state serves them without a registry", async () => {
  const site = await startTagSite({ authentication, discovery: {} });
  const { headers } = await putToken(site.gateway);
  await site.register("open", own("auth.disable=true"));
  await site.register("guarded", own("auth.require.sub=bob"));
  await site.register("writer", own("auth.writer.name=X-Everybody"));
  await site.until(403, "/open");
  await site.until(503, "/guarded");
  await site.gateway.waitForOutput(/service "open", tag gateway\.auth\.disable: is ignored/);

  await site.reload({ authentication, discovery: { ...on, hosts: [] } });
  expect([await site.who("/open"), await site.who("/guarded", { headers })]).toEqual([503, 403]);

  await site.reload({ authentication, discovery: { ...on, allow_open: true } });
  await site.gateway.waitForOutput(/the reload has turned off "discovery\.hosts"/);
  await site.until("writer-1", "/writer", { headers });
  const sent = { "X-Everybody": "mine" };
  expect((await site.ask("/open", { headers: sent })).echo?.headers["x-everybody"]).toBe("mine");
  const written = await site.ask("/writer", { headers: { ...headers, ...sent } });
  expect(written.echo?.headers["x-everybody"]).toMatch(/^ey/);

  await site.gateway.stop();
  await site.registry.close();
  const args = [`-config=${site.gateway.configFile}`, `-data-dir=${site.gateway.dir}/data`];
  const { port } = await startGateway({}, { args });
  expect([await site.who("/open", { port }), await site.who("/guarded", { port })]).toEqual(["open-1", 403]);
});
