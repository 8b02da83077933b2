import { expect, test } from "vitest";
import { ask, followRegistry, startNamed } from "../../support/following.js";
import { pathApplication, startGateway } from "../../support/gateway.js";
import { freePort, portOf } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";

const serviceApplication = (path: string, service: string) => ({
  routing: { type: "path", path },
  backend: { service },
});

test.each([1, 2])("a KV entry cannot route to the gateway's own ports, with %i workers", async (workers) => {
  const registry = await startRegistry();
  const gateway = await followRegistry(registry, {}, { workers });
  const admin = portOf(gateway.adminUrl);
  const entries = {
    admin: [gateway.adminUrl, "-admin-port"],
    mapped: [`http://[::ffff:127.0.0.1]:${admin}`, "-admin-port"],
    monitor: [gateway.monitorUrl, "-monitor-port"],
    proxy: [gateway.url, "-port"],
  };
  for (const [name, [url, flag]] of Object.entries(entries)) {
    await registry.put(`gw/applications/${name}`, pathApplication(`/${name}`, url));
    await expect.poll(() => ask(`${gateway.url}/${name}/status`)).toBe(503);
    // New connections go to each worker in turn.
    for (let count = 0; count < 4; count++)
      expect(await ask(`${gateway.url}/${name}/status`)).not.toBeTypeOf("string");
    await gateway.waitForOutput(
      new RegExp(`warn .*"${name}": \\S+ is left out: it is the gateway's own ${flag},`),
    );
  }
  const explained = await fetch(`${gateway.adminUrl}/explain?url=/admin/tokens`);
  expect(await explained.text()).toContain("it is the gateway's own -admin-port");
});

test.each([1, 2])("a registered instance cannot be the admin port, with %i workers", async (workers) => {
  const [registry, backend] = await Promise.all([startRegistry(), startNamed("real")]);
  const config = { discovery: {}, applications: { shop: serviceApplication("/shop", "web") } };
  const gateway = await followRegistry(registry, config, { workers });
  const web = { Name: "web", Tags: ["gateway"] };
  await registry.register({ ...web, ID: "own", Address: "127.0.0.1", Port: portOf(gateway.adminUrl) });
  await registry.register({ ...web, ID: "real", Address: "127.0.0.1", Port: backend.port });

  for (const path of ["shop", "web"]) {
    await expect.poll(() => ask(`${gateway.url}/${path}/status`)).toBe("real");
    for (let count = 0; count < 6; count++) expect(await ask(`${gateway.url}/${path}/status`)).toBe("real");
  }
  expect(await ask(`${gateway.url}/own/status`)).toBe(503);
  await gateway.waitForOutput(/"shop": \S+ is left out: it is the gateway's own -admin-port/);
  const explained = await (await fetch(`${gateway.adminUrl}/explain?url=/shop/status`)).text();
  expect(explained).toContain("it is the gateway's own -admin-port");
  expect(explained).not.toContain(`${gateway.adminUrl}/status`);
});

test("a URL in the file may name the admin port", async () => {
  const gateway = await startGateway({});
  await gateway.reload({ applications: { own: pathApplication("/own", gateway.adminUrl) } });
  expect((await fetch(`${gateway.url}/own/status`)).status).toBe(200);
});

async function startWithRegistry() {
  const address = `127.0.0.1:${await freePort()}`;
  const config = { registry: { address, dns_address: "127.0.0.1:0" } };
  const gateway = await startGateway(config, { args: ["-consul-base=gw"] });
  const registryUrl = `http://${address}`;
  const put = (path: string, value: object) =>
    fetch(`${registryUrl}/v1/${path}`, { method: "PUT", body: JSON.stringify(value) });
  return { ...gateway, registryUrl, put };
}

test("a KV entry cannot publish the embedded registry", async () => {
  const { url, registryUrl, put, waitForOutput } = await startWithRegistry();
  await put("kv/gw/applications/x", pathApplication("/x", registryUrl));
  await expect.poll(() => ask(`${url}/x/v1/catalog/services`)).toBe(503);
  await waitForOutput(/it is the gateway's own registry\.address/);
});

test("a registered check cannot read the admin API into its output", async () => {
  const { adminUrl, registryUrl, put } = await startWithRegistry();
  const outputOf = async (ID: string, HTTP: string) => {
    await put("agent/check/register", { ID, Name: ID, HTTP, Interval: "1s" });
    const output = async () => JSON.parse(String(await ask(`${registryUrl}/v1/agent/checks`)))[ID].Output;
    await expect.poll(output).not.toBe("");
    return output();
  };
  expect(await outputOf("routes", `${adminUrl}/routes`)).toContain("it is the gateway's own -admin-port");
  expect(await outputOf("status", `${adminUrl}/status`)).toContain("200 OK");
});
