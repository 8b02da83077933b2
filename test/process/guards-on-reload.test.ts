import { renameSync } from "node:fs";
import { expect, test } from "vitest";
import { runCommand, startGateway, type TestGateway, writeConfig } from "../support/gateway.js";
import { authentication } from "../support/identity.js";
import { getOnce } from "../support/load.js";

/** Swaps in a configuration, and gives what the gateway logs until it has taken or refused it. */
async function tryReload(gateway: TestGateway, config: object) {
  const before = gateway.output().length;
  renameSync(writeConfig(config, `${gateway.configFile}.next`), gateway.configFile);
  await expect.poll(() => gateway.output().slice(before)).toMatch(/ reloaded |keeping the last good/);
  return gateway.output().slice(before);
}

const EMPTY = "{{ .Env.EMPTY }}";
const env = { EMPTY: "" };
const registry = { address: "127.0.0.1:0", dns_address: "127.0.0.1:0" };
const application = (path: string, settings: object = {}) => ({
  routing: { type: "path", path },
  backend: { url: "http://127.0.0.1:9" },
  ...settings,
});

test("a reload cannot drop or empty admin.token", async () => {
  const gateway = await startGateway({ admin: { token: "secret" } }, { env });
  for (const next of [{}, { admin: null }, { admin: { token: "" } }, { admin: { token: EMPTY } }]) {
    expect(await tryReload(gateway, next)).toMatch(/admin\.token.*cannot be dropped or emptied by a reload/);
    expect((await getOnce(`${gateway.adminUrl}/routes`)).status).toBe(401);
  }
  expect(await tryReload(gateway, { admin: { token: "other" } })).toContain(" reloaded ");
});

test("nor the other settings that decide who gets in", async () => {
  const provider = { hook_pre_authentication: writeConfig("exports = () => false") };
  const gateway = await startGateway({
    registry: { ...registry, token: "secret" },
    authentication: { ...authentication, issuer: "us", audience: "shop", provider },
  });
  const log = await tryReload(gateway, { registry, authentication });
  expect(log).toContain("keeping the last good");
  for (const key of ["registry.token", "issuer", "audience", "hook_pre_authentication"]) {
    expect(log).toMatch(new RegExp(`${key}.*cannot be dropped or emptied`));
  }
});

test("other guards cannot be left empty, and their removal is logged", async () => {
  const quota = { burst: 1, window: "1m" };
  const open = application("/", { auth: { disable: true } });
  const gateway = await startGateway(
    {
      authentication,
      rate_limiting: { ...quota, on_store_error: "reject" },
      applications: {
        open,
        shop: application("/shop", { rate_limiting: true }),
        office: application("/office"),
      },
    },
    { env },
  );
  const refused = await tryReload(gateway, {
    authentication,
    rate_limiting: { ...quota, on_store_error: EMPTY },
    applications: { shop: application("/shop", { rate_limiting: null }) },
  });
  expect(refused).toMatch(/rate_limiting\.on_store_error.*cannot be emptied by a reload/);
  expect(refused).toMatch(/applications\.shop\.rate_limiting.*cannot be emptied by a reload/);

  const taken = await tryReload(gateway, {
    authentication,
    applications: { open, shop: application("/shop") },
  });
  expect(taken.match(/the reload has .*/g)).toEqual([
    'the reload has turned off "rate_limiting"',
    'the reload has turned off "applications.shop.rate_limiting"',
    'the reload has removed the protected application "office", and an open one still leads to its backend',
  ]);
});

test("a guard that an empty variable has left empty from the start is a warning", async () => {
  const file = writeConfig({ admin: { token: EMPTY }, registry: { ...registry, token: EMPTY } });
  const { status, output } = await runCommand(["check", "-config", file], { env });
  expect(status).toBe(0);
  expect(output).toMatch(/admin\.token.*is empty, and so guards nothing/);
  expect(output).toMatch(/registry\.token.*is empty, and so guards nothing/);
});
