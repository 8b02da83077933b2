import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { ConsulClient } from "../../src/registry/consul/client.js";
import { consulSettings } from "../../src/registry/consul/settings.js";
import { EmbeddedRegistry } from "../../src/registry/embedded/registry.js";
import { startEmbeddedRegistry } from "../../src/registry/embedded/start.js";
import { DataDir } from "../../src/util/data-dir.js";
import { createLog } from "../../src/util/log.js";
import { CONSUL_BIN, startConsul } from "../support/consul.js";
import { describeRegistry } from "../support/registry-contract.js";

const root = mkdtempSync(join(tmpdir(), "contract-"));
afterAll(() => rmSync(root, { recursive: true, force: true }));

const log = { ...createLog(), info() {} };

describeRegistry("the embedded registry", async () => {
  const registry = await EmbeddedRegistry.open({
    dataDir: new DataDir(join(root, "direct")),
    node: "node-1",
    log,
  });
  return { registry, stop: () => registry.close() };
});

describeRegistry("the embedded registry, through the Consul client", async () => {
  const server = await startEmbeddedRegistry(
    { address: "127.0.0.1:0", dns_address: "127.0.0.1:0", node: "node-1" },
    { dataDir: new DataDir(join(root, "served")), log },
  );
  const registry = new ConsulClient(consulSettings({}, {}, { address: server.url }));
  return { registry, stop: () => registry.close().then(() => server.close()) };
});

if (CONSUL_BIN) {
  describeRegistry("a real Consul", async () => {
    const consul = await startConsul();
    const registry = new ConsulClient(consulSettings({}, {}, { address: consul.url }));
    return { registry, stop: () => registry.close().then(consul.stop) };
  });

  it("tells what a real Consul's ACLs hide from what is not there", async () => {
    const consul = await startConsul({ rootToken: "root" });
    onTestFinished(consul.stop);
    const as = (token?: string) => {
      const client = new ConsulClient(consulSettings({ token }, {}, { address: consul.url }));
      onTestFinished(() => client.close());
      return client;
    };
    await as("root").putKey("a", "1");
    expect(await as("root").keys("a")).toEqual({ value: [expect.anything()], index: expect.anything() });
    // Consul 1.10 tells only that it denies by default, and later ones that they have hidden something.
    const filtered = expect.stringMatching(/^(?:maybe|yes)$/);
    expect(await as().keys("a")).toMatchObject({ value: [], filtered });
    expect(await as().services()).toEqual({ value: {}, index: expect.anything(), filtered });
    await expect(as("unknown").services()).rejects.toThrow("403 ACL not found");
    await expect(as().register({ Name: "web" })).rejects.toMatchObject({ status: 403 });
  });
}
