import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ConfigDir } from "../../../src/registry/embedded/definitions/config-dir.js";
import { createLog } from "../../../src/util/log.js";
import { openEmbedded, writeDefinitions } from "../../support/embedded-registry.js";
import { startGateway, tempDir } from "../../support/gateway.js";
import { freePort } from "../../support/ports.js";

const service = (name: string) => ({ service: { name, check: { ttl: "1h" } } });

test("the examples are valid", async () => {
  const read = await new ConfigDir(
    join(import.meta.dirname, "../../../examples/consul.d"),
    createLog(),
  ).open();
  const { services } = read(() => false);
  expect(services.map(({ id }) => id)).toEqual(["database", "web"]);
});

test("every form of definition is read, and the rest is passed over", async () => {
  const configDir = writeDefinitions({
    "a.json": { checks: [{ id: "extra", name: "Extra", service_id: "web", ttl: "1h" }], server: true },
    "b.json": Buffer.from(
      '\ufeff// old\r\n{"service": {"name": "web", "tags": "one", "port": "80", "enableTagOverride": true},}',
      "utf16le",
    ),
    "c.json":
      '{"service": {"name": "x"}, "service": {"name": "y"}, "services": [{"name": "z"}], "watches": {"type": "nodes", "handler": "true"}}',
    "empty.json": "",
    "notes.txt": "not JSON",
  });
  const { registry, serviceIds, check, warnings } = await openEmbedded({ configDir });
  expect(await serviceIds()).toEqual(["web", "x", "y", "z"]);
  expect((await registry.localServices()).web).toMatchObject({
    Tags: ["one"],
    Port: 80,
    EnableTagOverride: true,
  });
  expect(await check("extra")).toMatchObject({ ServiceName: "web", Status: "critical" });
  expect(warnings).toEqual([
    expect.stringMatching(/a\.json:1:\d+: warning: server: is ignored/),
    expect.stringMatching(/empty\.json: warning: is empty/),
  ]);
});

test.each([
  [
    '{"services": [{"name": "a"},\n{"name": "b",\n "port": 70000}]}',
    /bad\.json:3:2: error: services\[1\]\.port: expected a whole number/,
  ],
  ['{"service":\n {"name": "a" "port": 1}}', /bad\.json:2:\d+: error: .*comma/],
  [
    '{\n"check": {"name": "a", "ttl": "1s", "service_id": "b"}}',
    /bad\.json:2:1: error: check: no service has the ID b/,
  ],
  [
    '{"watches": [{"handler": "true",\n "type": "kye"}]}',
    /bad\.json:2:2: error: watches\[0\]\.type: must be one of key, /,
  ],
  [
    '{"watches": [\n{"type": "key", "handler": "true"}]}',
    /bad\.json:2:1: error: watches\[0\]\.key: is required/,
  ],
  ['{"watches": [{"type": "nodes"}]}', /watches\[0\]: a watch needs handler, args/],
  ['{"watches": [{"type": "nodes", "handler": "a", "args": ["b"]}]}', /\.args: a watch has one handler/],
  ['{"watches": [{"type": "nodes", "handler": "a", "sevrice": "b"}]}', /\.sevrice: unknown field/],
  ['{"watches": [{"type": "nodes", "handler": "a", "datacenter": "b"}]}', /\.datacenter: .* only dc1/],
  [
    '{"watches": [{"type": "nodes", "handler_type": "http", "http_handler_config": {"path": "/a"}}]}',
    /\.http_handler_config\.path: expected a URL/,
  ],
  ["[]", /bad\.json:1:1: error: expected a JSON object/],
])("%j fails the start, naming the place", async (text, message) => {
  await expect(openEmbedded({ configDir: writeDefinitions({ "bad.json": text }) })).rejects.toThrow(message);
});

test("a reload applies the difference, and a bad one nothing", async () => {
  const configDir = writeDefinitions({ "kept.json": service("kept"), "gone.json": service("gone") });
  const { registry, serviceIds, status } = await openEmbedded({ configDir });
  await registry.register({ Name: "api" });
  await registry.updateCheck("service:kept", "passing");
  const { index } = await registry.health("kept");
  rmSync(join(configDir, "gone.json"));
  writeDefinitions({ "new.json": "{" }, configDir);
  await expect(registry.reload()).rejects.toThrow(/new\.json/);
  expect(await serviceIds()).toEqual(["api", "gone", "kept"]);
  writeDefinitions({ "new.json": service("new") }, configDir);
  await registry.reload();
  expect(await serviceIds()).toEqual(["api", "kept", "new"]);
  expect([await status("service:kept"), await status("service:gone")]).toEqual(["passing", undefined]);
  expect((await registry.health("kept")).index).toBe(index);
});

test("what was removed while the registry was down is gone, and the rest keeps its state", async () => {
  const log = join(tempDir(), "runs");
  const configDir = writeDefinitions({
    "kept.json": service("kept"),
    "gone.json": { service: { name: "gone", check: { script: `echo run >> ${log}`, interval: "1h" } } },
  });
  const first = await openEmbedded({ configDir });
  await first.registry.updateCheck("service:kept", "passing");
  await expect.poll(() => first.status("service:gone")).toBe("passing");
  await first.registry.close();
  rmSync(join(configDir, "gone.json"));
  const second = await openEmbedded({ configDir, dir: first.dir });
  expect([await second.serviceIds(), await second.status("service:kept")]).toEqual([["kept"], "passing"]);
  expect(readFileSync(log, "utf8")).toBe("run\n");
});

test("SIGHUP rereads the folder", async () => {
  const configDir = writeDefinitions({ "a.json": service("a") });
  const address = `127.0.0.1:${await freePort()}`;
  const gateway = await startGateway({
    registry: { address, dns_address: `127.0.0.1:${await freePort()}`, config_dir: configDir },
  });
  const names = async () =>
    Object.keys((await (await fetch(`http://${address}/v1/agent/services`)).json()) as object);
  expect(await names()).toEqual(["a"]);
  writeDefinitions({ "a.json": service("b") }, configDir);
  gateway.process.kill("SIGHUP");
  await expect.poll(names).toEqual(["b"]);
});

test("HCL is read, and a faulty file is left out only while it defines nothing", async () => {
  const configDir = writeDefinitions({
    "agent.hcl": 'server = true\nports { http = 1 }\nports { dns = 2 }\nretry_join = ["a.example.com"]',
    "broken.hcl": "\nservice {",
    "mesh.hcl": 'service { name = "mesh" connect { sidecar_service {} } }',
    "web.hcl": `
      service {
        name = "web"
        tags = ["a", "b"]
        meta { zone = "eu" }
        meta = { checks = 2 }
        tagged_addresses "lan" { address = "127.0.0.2" port = 1 }
        check { id = "one" ttl = "1h" }
        checks = [{ id = "two", ttl = "1h" }]
        checks { id = "three" ttl = "1h" }
      }
      services { name = "x" }
      services { name = "y" }`,
  });
  const { registry, serviceIds, check, warnings } = await openEmbedded({ configDir });
  expect(await serviceIds()).toEqual(["web", "x", "y"]);
  expect((await registry.localServices()).web).toMatchObject({
    Tags: ["a", "b"],
    Meta: { zone: "eu", checks: "2" },
    TaggedAddresses: { lan: { Address: "127.0.0.2", Port: 1 } },
  });
  for (const id of ["one", "two", "three"]) expect(await check(id)).toMatchObject({ ServiceName: "web" });
  expect(warnings.join("\n")).toMatch(
    /broken\.hcl:2:9: .*file is ignored.*mesh\.hcl:1:.*agent\.hcl:1:1: .*server/s,
  );

  writeDefinitions({ "web.hcl": 'service {\n name = "web"\n port = 70000 }' }, configDir);
  await expect(registry.reload()).rejects.toThrow(/web\.hcl:3:2: error: service\[0\]\.port/);
  expect(await serviceIds()).toEqual(["web", "x", "y"]);
});
