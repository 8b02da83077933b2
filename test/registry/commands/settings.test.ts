import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { describe, expect, test } from "vitest";
import { createAuthority } from "../../support/certificates.js";
import { runCommand, writeConfig } from "../../support/gateway.js";
import { listenForTest } from "../../support/ports.js";
import { startRegistry } from "../../support/registry.js";
import { answerAsConsul, startRegistryProxy } from "../../support/registry-proxy.js";
import { workspace } from "../../support/workspace.js";

const entry = (Key: string, text: string) => ({
  Key,
  Value: Buffer.from(text).toString("base64"),
  Flags: 0,
  CreateIndex: 1,
  ModifyIndex: 1,
  LockIndex: 0,
});

async function setUp() {
  const registry = await startRegistry();
  return { registry, proxy: await startRegistryProxy(registry.url) };
}

describe("template", () => {
  test.each<[string, (file: string) => NodeJS.ProcessEnv]>([
    ["CONSUL_TOKEN", () => ({ CONSUL_TOKEN: "secret", CONSUL_HTTP_TOKEN: "other" })],
    ["CONSUL_TOKEN_FILE", (file) => ({ CONSUL_TOKEN_FILE: file })],
  ])("takes its token from %s", async (_, variables) => {
    const registry = await startRegistry({ token: "secret" });
    await registry.put("a/b", "c");
    const files = { in: '{{range tree "a/"}}{{.Value}}{{end}}' };
    const dir = workspace(registry.address, files, variables(writeConfig("secret\n")));
    expect(await dir.once("-template=in:out")).toMatchObject({ status: 0 });
    expect(dir.read("out")).toBe("c");
  });

  test("sends the namespace and partition of each query, or else those of the environment, and reads stale", async () => {
    const { proxy } = await setUp();
    proxy.script("/v1/kv/c/x", ({ url = "" }, response) => {
      answerAsConsul(response, [entry("c/x", /ns=(\w+)/.exec(url)?.[1] ?? "none")]);
    });
    const scope = "?ns=shop&partition=eu";
    const others = [
      `ls "l${scope}"`,
      `tree "t${scope}@dc1"`,
      `services "${scope}"`,
      `nodes "${scope}~_agent"`,
      `node "n${scope}"`,
      `service "v1.web${scope}&peer=p|any"`,
    ];
    const text = `{{keyOrDefault "c/x${scope}" "F"}} {{key "c/x"}}${others.map((call) => `{{$_ := ${call}}}`).join("")}`;
    const dir = workspace(proxy.url, { in: text }, { CONSUL_NAMESPACE: "team", CONSUL_PARTITION: "us" });
    expect(await dir.once("-template=in:out")).toMatchObject({ status: 0 });
    expect(dir.read("out")).toBe("shop team");
    const reads = proxy.queries
      .filter(({ method }) => method === "GET")
      .map(({ target, params }) =>
        [
          target.split("?")[0],
          ...["ns", "partition", "peer", "near"].flatMap((name) => params.get(name) ?? []),
          params.has("stale"),
        ].join(" "),
      );
    expect(new Set(reads)).toEqual(
      new Set([
        "/v1/kv/c/x shop eu true",
        "/v1/kv/c/x team us true",
        "/v1/kv/l shop eu true",
        "/v1/kv/t shop eu true",
        "/v1/catalog/services shop eu true",
        "/v1/catalog/nodes shop eu _agent true",
        "/v1/catalog/node/n shop eu true",
        "/v1/health/service/web shop eu p true",
      ]),
    );
  });

  test("keeps the keys of two namespaces apart when it reads them by their prefix", async () => {
    const { proxy } = await setUp();
    proxy.script("/v1/kv/", ({ url = "" }, response) => {
      const namespace = /ns=(\w+)/.exec(url)?.[1] ?? "";
      answerAsConsul(
        response,
        Array.from({ length: 10 }, (_, n) => entry(`k/${n}`, namespace)),
      );
    });
    const text = '{{range loop 10}}{{key (printf "k/%d?ns=a" .)}}{{key (printf "k/%d?ns=b" .)}}{{end}}';
    const dir = workspace(proxy.url, { in: text });
    await dir.once("-template=in:out");
    expect(dir.read("out")).toBe("ab".repeat(10));
  });

  test("renders from a server without a leader under -max-stale, and leaves out dead datacenters on request", async () => {
    const { registry, proxy } = await setUp();
    await registry.put("a", "1");
    await registry.register({ Name: "web", Port: 80 });
    proxy.script("/v1/catalog/datacenters", (_, response) => answerAsConsul(response, ["dc1", "gone"]));
    proxy.rewriteHeaders((headers, { params }) => {
      if (!params.has("stale")) return;
      Object.assign(headers, { "x-consul-knownleader": "false", "x-consul-lastcontact": "60000" });
    });
    proxy.script(/^\/v1\/(kv|health)\/(?!.*stale)/, (_, response) =>
      response.writeHead(500).end("No cluster leader"),
    );
    const text = '{{key "a"}} {{len (service "web")}} {{datacenters}} {{datacenters true}}';
    const dir = workspace(proxy.url, { in: text });
    expect(await dir.once("-template=in:out", "-max-stale=1h")).toMatchObject({ status: 0 });
    expect(dir.read("out")).toBe("1 1 [dc1 gone] [dc1]");
  });

  test("speaks TLS when a flag names a certificate, and so does watch with the flags of consul", async () => {
    const authority = await createAuthority();
    const { certFile, keyFile } = await authority.issue(["consul.example"]);
    const server = createServer(
      { cert: readFileSync(certFile), key: readFileSync(keyFile) },
      ({ headers }, response) => answerAsConsul(response, [entry("a", String(headers["x-consul-token"]))]),
    );
    const address = `127.0.0.1:${(await listenForTest(server)).port}`;
    const tokenFile = writeConfig("filed");
    const dir = workspace(address, { in: '{{key "a"}}' });
    const flags = [`-consul-ssl-ca-cert=${authority.caFile}`, "-consul-ssl-server-name=consul.example"];
    await dir.once("-template=in:out", "-consul-retry=false", `-consul-token-file=${tokenFile}`, ...flags);
    expect(dir.read("out")).toBe("filed");
    const { stdout } = await runCommand([
      ...["watch", "-type=key", "-key=a", `-http-addr=https://${address}`, `-token-file=${tokenFile}`],
      ...[`-ca-file=${authority.caFile}`, "-tls-server-name=consul.example"],
    ]);
    expect(JSON.parse(stdout).Value).toBe(entry("a", "filed").Value);
  });

  test("names the flags and variables that have no effect", async () => {
    const { proxy } = await setUp();
    const flags = ["-template=in:out", "-wait=1s", "-consul-retry-backoff=1s", "-consul-ssl-ca-cert=ca.pem"];
    const { status, output } = await workspace(proxy.url, { in: "" }, { CT_LOG: "warn" }).once(...flags);
    expect(status).toBe(0);
    expect(output.match(/\S+ has no effect|rendered/g)).toEqual(
      ["-wait", "-consul-retry-backoff", "-consul-ssl-ca-cert"].map((flag) => `${flag} has no effect`),
    );
  });
});

describe("a list that ACLs have emptied", () => {
  const FILTERED = { "x-consul-results-filtered-by-acls": "true" };
  const DENYING = { "x-consul-default-acl-policy": "deny" };

  test.each([
    ['tree "a/"', FILTERED, undefined, 1],
    ['service "web"', FILTERED, undefined, 1],
    ['service "web"', DENYING, false, 1],
    ["nodes", {}, false, 1],
    ['service "web"', DENYING, true, 0],
  ])(
    "%s with %j, where the token's right to read is %s, gives the status %i",
    async (call, headers, Allow, status) => {
      const proxy = await startRegistryProxy();
      proxy.script("/v1/", (_, response) => answerAsConsul(response, [], 1, headers));
      proxy.script("/v1/catalog/services", (_, response) => answerAsConsul(response, {}, 1, headers));
      proxy.script("/v1/internal/acl/authorize", (_, response) =>
        Allow === undefined ? response.writeHead(404).end() : answerAsConsul(response, [{ Allow }]),
      );
      const dir = workspace(proxy.url, { in: `{{range ${call}}}x{{end}}`, out: "old" });
      const result = await dir.once("-template=in:out:touch ran");
      expect([result.status, dir.read("out"), dir.read("ran")]).toEqual(
        status ? [1, "old", undefined] : [0, "", ""],
      );
      expect(result.output.includes("not used because of ACLs")).toBe(status === 1);
    },
  );

  test("leaves a running template's file alone until it can be read again", async () => {
    const { registry, proxy } = await setUp();
    await registry.register({ Name: "web", Port: 80 });
    const dir = workspace(proxy.url, { in: '{{range service "web"}}{{.Port}}{{end}}' });
    const command = dir.start("-template=in:out");
    await dir.holds("out", "80");
    proxy.script("/v1/health/service/", (_, response) => answerAsConsul(response, [], 99, FILTERED));
    proxy.cut();
    await command.waitForOutput(/not used because of ACLs/);
    expect(dir.read("out")).toBe("80");
    proxy.heal();
    await registry.register({ Name: "web", Port: 81 });
    await dir.holds("out", "81");
    await registry.registry.deregister("web");
    await dir.holds("out", "");
  });

  test("is not printed by watch", async () => {
    const proxy = await startRegistryProxy();
    proxy.script("/v1/kv/", (_, response) => answerAsConsul(response, [], 1, FILTERED));
    const line = ["watch", "-type=keyprefix", "-prefix=a/", `-http-addr=${proxy.url}`, "-namespace=shop"];
    const { status, stdout, stderr } = await runCommand(line, { env: { CONSUL_TOKEN: "t" } });
    expect([status, stdout]).toEqual([1, ""]);
    expect(stderr).toMatch(/CONSUL_TOKEN is read by the template command only.*not used because of ACLs/s);
    expect(proxy.queries[0]?.params.get("ns")).toBe("shop");
  });
});

test("both commands follow Consul's redirect for a//b, and keep every digit of Flags", async () => {
  const FLAGS = "18446744073709551615";
  const proxy = await startRegistryProxy();
  proxy.script("/v1/kv/", ({ url = "" }, response) => {
    if (url.includes("//")) return void response.writeHead(301, { location: url.replace("//", "/") }).end();
    const json = JSON.stringify([entry(url.includes("recurse") ? "a/b/c" : "a/b", "v")]);
    response.writeHead(200, { "x-consul-index": "1" }).end(json.replace('"Flags":0', `"Flags":${FLAGS}`));
  });
  const watch = ["watch", "-type=key", "-key=a//b", `-http-addr=${proxy.url}`];
  expect((await runCommand(watch)).stdout).toContain(`"Flags": ${FLAGS},`);
  expect((await runCommand([...watch, "cat; kill $PPID"])).stdout).toContain(`"Flags":${FLAGS},`);
  const dir = workspace(proxy.url, { in: '{{key "a//b"}} {{range ls "a//b/"}}{{.Key}} {{.Flags}}{{end}}' });
  await dir.once("-template=in:out");
  expect(dir.read("out")).toBe(`v c ${FLAGS}`);
});
