import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { startBackend } from "../support/backend.js";
import { CONSUL_BIN, startConsul } from "../support/consul.js";
import { consulAt } from "../support/following.js";
import { runCommand, tempDir, writeConfig } from "../support/gateway.js";
import { freePort } from "../support/ports.js";
import { startRegistry, type TestRegistry } from "../support/registry.js";

const HASH = "$apr1$salt1234$aaaaaaaaaaaaaaaaaaaaa.";
const check = (config: object, ...flags: string[]) =>
  runCommand(["check", "-tags", ...flags, writeConfig(config)]);
const router = (name: string, rule: string, ...more: string[]) => [
  "traefik.enable=true",
  `traefik.http.routers.${name}.rule=${rule}`,
  ...more,
];

async function register(registry: TestRegistry, services: Record<string, string[]>) {
  for (const [at, [Name, Tags]] of Object.entries(services).entries())
    await registry.registerChecked({ Name, ID: `${Name}-1`, Address: "127.0.0.1", Port: 9000 + at, Tags });
}

/** The part of the output that is about one service, with single blanks. */
const about = (output: string, service: string) =>
  output
    .split("\n\n")
    .find((part) => part.startsWith(`Service ${service}\n`))
    ?.replace(/\s+/g, " ");

test("lists what each service's tags would serve, lose and have refused", async () => {
  const registry = await startRegistry();
  await register(registry, {
    shop: router(
      "shop",
      "Host(`shop.example.com`)",
      "traefik.http.routers.shop.middlewares=staff,key",
      `traefik.http.middlewares.staff.basicauth.users=ann:${HASH}`,
      "traefik.http.middlewares.key.headers.customrequestheaders.X-Key=hunter2",
      "traefik.http.services.shop.loadbalancer.server.port=7001",
    ),
    broken: router(
      "broken",
      "Host(`b.example.com`)",
      "traefik.http.routers.broken.middlewares=\x1b[2J\u202egone",
    ),
    greedy: router("greedy", "Host(`g.example.com`)", "traefik.http.routers.greedy.priority=900"),
    meek: router("meek", "Host(`g.example.com`) && PathPrefix(`/m`) && Method(`POST`)"),
    secretive: router("secretive", "Host(`s.example.com`) && Header(`Authorization`, `hunter2`)"),
    db: [
      "traefik.enable=true",
      "traefik.tcp.routers.db.rule=HostSNI(`*`)",
      "traefik.tcp.routers.db.entrypoints=db",
    ],
    blue: ["urlprefix-pool.example.com/ weight=0.25"],
    green: ["urlprefix-pool.example.com/"],
    own: ["gateway", "gateway.routing.host=own.example.com"],
    plain: ["gateway"],
    meshed: router("meshed", "Host(`m.example.com`)", "traefik.consulcatalog.connect=true"),
  });
  await registry.put("base/applications/vault", {
    routing: { path: "/vault" },
    backend: { url: "http://127.0.0.1:1" },
    allow: "10.0.0.0/8",
  });
  // The ports are taken, and the state would go to this folder.
  const [{ port }, state] = [await startBackend(), tempDir()];
  const file = writeConfig({
    registry: { address: registry.address },
    listeners: { db: { port, protocol: "tcp" } },
    discovery: { gateway_tags: true, fabio: true, traefik: true },
  });
  const env = { XDG_STATE_HOME: state };
  const { status, stdout, output } = await runCommand(["check", "-tags", "-consul-base=base", file], { env });

  expect(about(stdout, "shop")).toMatch(
    /served route shop@traefik .* rule Host\(`shop.example.com`\) .*priority 24/,
  );
  expect(about(stdout, "shop")).toMatch(/guards middleware \S*staff.* instances in 127.0.0.1:7001 shop-1/);
  expect(about(stdout, "shop")).toMatch(
    /warning .*does not get shop.example.com\/vault: .*guarded route "vault"/,
  );
  expect(about(stdout, "broken")).toContain(
    "refused route broken@traefik, which answers 503 tag traefik.http.routers.broken.middlewares=\\u001b[2J",
  );
  expect(about(stdout, "meek")).toMatch(
    /does not get g.example.com\/m: "greedy@traefik" .* priority: 900 against/,
  );
  expect(about(stdout, "greedy")).not.toContain("meek");
  expect(about(stdout, "db")).toMatch(/served route tcp:db@traefik.*TCP on the listener db/);
  for (const name of ["blue", "green"]) expect(about(stdout, name)).toMatch(/blue-1, 25% .* green-1, 75% /);
  expect(about(stdout, "own")).toContain("at own.example.com/");
  expect(about(stdout, "plain")).toContain("at /plain");
  expect(about(stdout, "meshed")).toMatch(/refused .*mesh/);
  expect(stdout).toMatch(/\n11 services: \d+ routes served, 2 refused, \d+ warnings\n$/);
  expect(output.replaceAll("\n", "")).not.toMatch(/hunter2|salt1234|[\p{Cc}\p{Cf}]/u);
  expect(status).toBe(1);
  expect(readdirSync(state)).toEqual([]);
});

test("names the key that turns a dialect on, and fails on that only with -strict", async () => {
  const registry = await startRegistry({ token: "registry-token" });
  await register(registry, {
    blog: ["urlprefix-/blog"],
    shop: ["traefik.enable=true"],
    own: ["gateway.compress=true"],
  });
  const env = { CONSUL_HTTP_ADDR: registry.address, CONSUL_HTTP_TOKEN: "registry-token" };
  const off = await runCommand(["check", "-tags", writeConfig({ discovery: {} })], { env });
  expect(off.stdout).toMatch(/: blog; "discovery.fabio: true"/);
  expect(off.stdout).toMatch(/: shop; "discovery.traefik: true"/);
  expect(off.stdout).toMatch(/: own; "discovery.gateway_tags: true"/);
  expect(off.status).toBe(0);

  const agent = [`-consul-addr=${registry.address}`, "-token=registry-token"];
  const strict = await check({ discovery: { fabio: true } }, "-strict", ...agent);
  expect([strict.status, strict.stderr]).toEqual([1, expect.stringContaining("fails -strict")]);

  // The rule is written as in Traefik, although the file is a template too.
  const traefik = { default_rule: "Host(`{{ normalize .Name }}.{{ .Env.DOMAIN }}`)" };
  const file = writeConfig({ discovery: { fabio: true, gateway_tags: true, traefik } });
  await registry.registry.deregister("own-1");
  const on = await runCommand(["check", "-tags", "-strict", "-json", file], {
    env: { ...env, DOMAIN: "example.com" },
  });
  const { counts, services } = JSON.parse(on.stdout);
  expect([on.status, counts]).toEqual([0, { services: 2, served: 2, refused: 0, warnings: 0 }]);
  expect(services[1].served[0].places[0].rule).toBe("Host(`shop.example.com`)");

  const denied = await check({ ...consulAt(registry), discovery: {} }, "-token=wrong-token");
  expect([denied.status, denied.stdout]).toEqual([1, ""]);
  expect(denied.stderr).toMatch(/cannot read the catalog: .*service:read/);
  expect(denied.stderr).not.toContain("wrong-token");
});

test("says so when the registry is away or hides services, and without -tags asks nothing", async () => {
  const away = await check({ ...consulAt({ port: await freePort() }), discovery: {} });
  expect([away.status, away.stderr]).toEqual([
    1,
    expect.stringMatching(/cannot read the catalog: .*that is running/),
  ]);

  let asked = 0;
  const filtering = await startBackend((_request, response) => {
    asked++;
    response.writeHead(200, { "X-Consul-Index": "1", "X-Consul-Results-Filtered-By-ACLs": "true" });
    response.end('{"consul":[]}');
  });
  const config = { ...consulAt(filtering), discovery: { fabio: true } };
  expect((await runCommand(["check", writeConfig(config)])).status).toBe(0);
  expect((await runCommand(["check", "-json", writeConfig(config)])).stderr).toContain("-json needs -tags");
  expect(asked).toBe(0);
  const partial = await check(config);
  expect([partial.status, partial.stderr]).toEqual([1, expect.stringMatching(/ACLs .* hide some services/)]);
});

test.runIf(CONSUL_BIN)(
  "tells a catalog that Consul's ACLs hide from an empty one",
  { timeout: 60_000 },
  async () => {
    const consul = await startConsul({ rootToken: "root-token" });
    try {
      const config = { ...consulAt(consul), discovery: { fabio: true } };
      expect((await check(config, "-token=root-token")).status).toBe(0);
      const hidden = await check(config);
      expect([hidden.status, hidden.stderr]).toEqual([1, expect.stringMatching(/ACLs .* hide all services/)]);
    } finally {
      await consul.stop();
    }
  },
);
