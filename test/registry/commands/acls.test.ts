import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { CONSUL_BIN, startConsul } from "../../support/consul.js";
import { runCommand } from "../../support/gateway.js";
import { workspace } from "../../support/workspace.js";

describe.runIf(CONSUL_BIN)("under the ACLs of a real Consul", () => {
  let consul: Awaited<ReturnType<typeof startConsul>>;
  const send = async (method: string, path: string, body?: unknown) => {
    const headers = { "x-consul-token": "root" };
    const answer = await fetch(`${consul.url}/v1/${path}`, { method, headers, body: JSON.stringify(body) });
    expect(answer.status).toBe(200);
    return answer;
  };
  let policies = 0;
  async function tokenWith(Rules: string): Promise<string> {
    const Name = `policy-${policies++}`;
    await send("PUT", "acl/policy", { Name, Rules });
    const answer = await send("PUT", "acl/token", { Policies: [{ Name }] });
    return ((await answer.json()) as { SecretID: string }).SecretID;
  }
  const read = (resource: string, name: string) => `${resource} "${name}" { policy = "read" }\n`;

  beforeAll(async () => {
    consul = await startConsul({ rootToken: "root" });
    await send("PUT", "kv/app/a/b?flags=18446744073709551615", 1);
    await send("PUT", "catalog/register", {
      Node: "n",
      Address: "127.0.0.1",
      Service: { Service: "web", Port: 80 },
    });
  }, 60_000);
  afterAll(() => consul?.stop());

  const everything = read("key_prefix", "") + read("service_prefix", "") + read("node_prefix", "");
  test.each<[call: string, rules: string, rendered: string | undefined]>([
    ['len (tree "app/")', read("key_prefix", "app/"), "1"],
    ['len (tree "app/")', "", undefined],
    ['len (tree "none")', read("key_prefix", "none/"), "0"],
    ['keyOrDefault "app/a/b" "F"', "", undefined],
    ['key "app//a/b"', everything, "1"],
    ['keyOrDefault "app/a/b?ns=shop" "F"', everything, undefined],
    ['len (service "web")', everything, "1"],
    ['len (service "web~_agent")', everything, "1"],
    ['len (service "none")', everything, "0"],
    ['len (service "web")', read("node_prefix", ""), undefined],
    ['len (service "web")', read("service", "web"), undefined],
    ["len services", "", undefined],
    ["len nodes", "", undefined],
    ['(node "n").Node', "", undefined],
    ["datacenters true", everything, "[dc1]"],
  ])("%s with the rules %j renders %j", async (call, rules, rendered) => {
    const env = { CONSUL_TOKEN: rules && (await tokenWith(rules)) };
    const dir = workspace(consul.url, { in: `{{${call}}}` }, env);
    const { status, output } = await dir.once("-template=in:out");
    expect([status, dir.read("out")]).toEqual([rendered === undefined ? 1 : 0, rendered]);
    if (rendered !== undefined) expect(output).not.toContain(" warn ");
  });

  test("a tree whose last readable key is deleted becomes empty", async () => {
    await send("PUT", "kv/mixed/own/a", 1);
    const env = { CONSUL_TOKEN: await tokenWith(read("key_prefix", "mixed/own/")) };
    const dir = workspace(consul.url, { in: '{{len (tree "mixed/")}}' }, env);
    dir.start("-template=in:out");
    await dir.holds("out", "1");
    await send("DELETE", "kv/mixed/own/a");
    await dir.holds("out", "0");
  });

  test("watch keeps the digits of Flags, and prints nothing that ACLs have emptied", async () => {
    const line = ["watch", "-type=keyprefix", "-prefix=app//a", "-stale", `-http-addr=${consul.url}`];
    expect((await runCommand([...line, "-token=root"])).stdout).toContain('"Flags": 18446744073709551615,');
    expect(await runCommand(line)).toMatchObject({ status: 1, stdout: "" });
  });
});
