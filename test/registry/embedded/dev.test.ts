import { join } from "node:path";
import { expect, test } from "vitest";
import { ask, consulAt, startNamed } from "../../support/following.js";
import { pathApplication, startGateway, tempDir, writeConfig } from "../../support/gateway.js";
import { startRegistry } from "../../support/registry.js";

const registry = { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" };
const LISTENS = /the registry listens on (\S+),/;

test("-dev runs the registry, with discovery and the base `gateway`, and keeps both over a kill", async () => {
  const backend = await startNamed("ok");
  const options = { args: ["-dev", `-data-dir=${tempDir()}`] };
  const gateway = await startGateway({ registry }, options);
  const [, api] = await gateway.waitForOutput(LISTENS);
  const put = (path: string, body: object) =>
    fetch(`${api}/v1/${path}`, { method: "PUT", body: JSON.stringify(body) });
  await put("kv/gateway/applications/kv", pathApplication("/kv", backend.url));
  await put("agent/service/register", { Name: "web", Tags: ["gateway"], Port: backend.port });
  const served = async ({ url }: { url: string }) => [await ask(`${url}/kv`), await ask(`${url}/web`)];
  await expect.poll(() => served(gateway)).toEqual(["ok", "ok"]);
  await gateway.stop("SIGKILL");
  const restarted = await startGateway({ registry }, options);
  expect(await served(restarted)).toEqual(["ok", "ok"]);
  expect(await restarted.stop()).toBe(0);
});

test("-dev yields to a `consul` section", async () => {
  const [consul, backend] = await Promise.all([startRegistry(), startNamed("ok")]);
  await consul.register({ Name: "web", Tags: ["gateway"], Port: backend.port });
  const gateway = await startGateway(consulAt(consul), { args: ["-dev"] });
  expect(await ask(`${gateway.url}/web`)).toBe("ok");
  expect(gateway.output()).not.toMatch(LISTENS);
});

test("SIGHUP rereads config_dir, and a change to `registry` needs a restart", async () => {
  const backend = await startNamed("ok");
  const config_dir = tempDir();
  const gateway = await startGateway({ registry: { ...registry, config_dir }, discovery: {} });
  writeConfig(
    { service: { name: "web", tags: ["gateway"], port: backend.port } },
    join(config_dir, "web.json"),
  );
  gateway.process.kill("SIGHUP");
  await expect.poll(() => ask(`${gateway.url}/web`)).toBe("ok");
  await gateway.reload({ registry, discovery: {} });
  await gateway.waitForOutput(/"registry" needs a restart/);
  expect(await ask(`${gateway.url}/web`)).toBe("ok");
});
