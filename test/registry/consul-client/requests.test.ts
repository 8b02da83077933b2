import type { ServerResponse } from "node:http";
import { describe, expect, it } from "vitest";
import { ConsulClient } from "../../../src/registry/consul/client.js";
import { consulSettings } from "../../../src/registry/consul/settings.js";
import { answering, scripted } from "../../support/consul-client.js";
import { answerAsConsul } from "../../support/registry-proxy.js";

const INDEX = { "x-consul-index": "7" };

describe("answers", () => {
  it.each<[string, number, string, Record<string, string>, RegExp]>([
    ["a web page", 200, "<html>", INDEX, /not JSON/],
    ["no body", 200, "", INDEX, /not JSON/],
    ["an object", 200, "{}", INDEX, /another shape/],
    ["a list of something else", 200, "[null]", INDEX, /another shape/],
    ["a list without an index", 200, "[]", {}, /X-Consul-Index/],
    ["a negative index", 200, "[]", { "x-consul-index": "-1" }, /X-Consul-Index/],
    ["a 404 without an index", 404, "", {}, /404/],
    ["a 404 without a leader", 404, "", { ...INDEX, "x-consul-knownleader": "false" }, /no leader/],
    ["a redirect", 301, "", { location: "/v1/kv/b" }, /301/],
    ["a 429", 429, "slow down", {}, /429 slow down \(too many/],
  ])("does not take %s for an empty result", async (_title, status, body, headers, message) => {
    const { client } = await scripted(answering(status, body, headers));
    await expect(client.keys("a")).rejects.toMatchObject({ status, message: expect.stringMatching(message) });
  });

  it("does not take a web page for a registration, nor any 404 for an unknown ID", async () => {
    const { agent, client } = await scripted(answering(200, "<html>"));
    await expect(client.register({ Name: "web" })).rejects.toThrow("web page");
    agent.fail(404, "page not found");
    await expect(client.deregister("web")).rejects.toThrow("404");
    agent.fail(500);
    await expect(client.updateCheck("web", "passing")).rejects.toThrow("No cluster leader");
  });

  it.each([404, 500])("knows unknown IDs under the status %i", async (status) => {
    const { agent, client } = await scripted(
      answering(status, 'Unknown check ID "a". Ensure that the ID is passed'),
    );
    expect(await client.updateCheck("a", "passing")).toBe(false);
    agent.fail(status, 'Unknown service ID "a"');
    await expect(client.deregister("a")).resolves.toBeUndefined();
  });

  it("refuses an answer that is cut or too large", async () => {
    const { agent, client } = await scripted(
      answering(200, `[${" ".repeat(1000)}]`, INDEX),
      {},
      { maxAnswerBytes: 1000 },
    );
    await expect(client.nodes()).rejects.toThrow("over the limit of 1000 bytes");
    agent.script("/", (_request, response) =>
      response.writeHead(200, INDEX).write("[]", () => response.destroy()),
    );
    await expect(client.nodes()).rejects.toThrow("no answer from Consul");
  });

  it.each<[Record<string, string>, object, string?]>([
    [{ "x-consul-results-filtered-by-acls": "true" }, { web: [] }, "yes"],
    [{ "x-consul-default-acl-policy": "deny" }, {}, "maybe"],
    [{ "x-consul-default-acl-policy": "deny" }, { web: [] }, undefined],
    [{ "x-consul-default-acl-policy": "allow" }, {}, undefined],
    [{ "x-consul-knownleader": "false", "x-consul-query-backend": "streaming" }, {}, undefined],
  ])("with %j and %j, sets filtered to %s", async (headers, value, filtered) => {
    const { client } = await scripted((_request, response) => answerAsConsul(response, value, 1, headers));
    expect(await client.services()).toEqual({ value, index: 1n, filtered });
  });

  it("asks the leader if a stale answer is too old", async () => {
    const { client } = await scripted(({ url }, response) => {
      const stale = url?.includes("stale");
      answerAsConsul(response, [], stale ? 1 : 2, { "x-consul-lastcontact": stale ? "3000" : "0" });
    });
    expect((await client.nodes({ maxStaleMs: 5000 })).index).toBe(1n);
    expect((await client.nodes({ maxStaleMs: 1000 })).index).toBe(2n);
  });
});

describe("stale reads", () => {
  const leaderless = { "x-consul-knownleader": "false", "x-consul-lastcontact": "9000" };

  it("takes the answer of a server without a leader, within the limit only", async () => {
    const { client } = await scripted((_request, response) => answerAsConsul(response, [], 4, leaderless));
    const taken = { value: [], index: 4n, staleMs: 9000, leaderless: true };
    expect(await client.nodes({ maxStaleMs: 10_000 })).toEqual(taken);
    expect(await client.nodes({ maxStaleMs: Infinity })).toEqual(taken);
    await expect(client.nodes({ maxStaleMs: 2000 })).rejects.toThrow("no leader");
  });

  it("keeps the namespace and the partition when it turns to the leader", async () => {
    const { agent, client } = await scripted((_request, response) =>
      answerAsConsul(response, [], 4, { "x-consul-lastcontact": "9000" }),
    );
    await client.key("k", { namespace: "shop", partition: "eu", maxStaleMs: 1000, index: 3n });
    expect(agent.queries.map(({ target }) => target)).toEqual([
      "/v1/kv/k?ns=shop&partition=eu&stale&index=3&wait=55s",
      "/v1/kv/k?ns=shop&partition=eu",
    ]);
  });
});

describe("keys", () => {
  it("keeps every digit of Flags", async () => {
    const flags = ["7", "9007199254740991", "9007199254740993", "18446744073709551615"];
    const key = '"Flags":9007199254740993,';
    const body = `[${flags.map((each) => `{"Key":${JSON.stringify(key)},"Flags":${each},"Value":null}`)}]`;
    const { client } = await scripted(answering(200, body, INDEX));
    const { value } = await client.keys("");
    expect(value.map(({ Flags }) => Flags)).toEqual([7, 2 ** 53 - 1, 2n ** 53n + 1n, 2n ** 64n - 1n]);
    expect(value[0]?.Key).toBe(key);
  });

  it("follows the redirect for a key with an empty part, and stays with the agent", async () => {
    const { agent, client } = await scripted((_request, response) =>
      answerAsConsul(response, [{ Key: "a/b" }]),
    );
    agent.script("/v1/kv/a//b", answering(301, "", { location: "http://127.0.0.1:1/v1/kv/a/b" }));
    expect((await client.key("a//b", { datacenter: "dc2" })).value).toEqual({ Key: "a/b" });
    expect(agent.queries.map(({ target }) => target)).toEqual(["/v1/kv/a//b?dc=dc2", "/v1/kv/a/b?dc=dc2"]);
    await expect(client.key("../agent/self")).rejects.toThrow("cannot address");
  });
});

describe("requests", () => {
  it("sends the token in a header only, and keeps it out of messages", async () => {
    const env = { CONSUL_HTTP_TOKEN: "s3cret", CONSUL_HTTP_AUTH: "ann:pw" };
    const { agent, client } = await scripted(answering(403, "ACL not found: s3cret"), env);
    await expect(client.nodes()).rejects.toThrow("403 ACL not found: [token] (check the ACL token");
    const headers = { "x-consul-token": "s3cret", authorization: `Basic ${btoa("ann:pw")}` };
    expect(agent.queries).toMatchObject([{ target: "/v1/catalog/nodes", headers }]);
  });

  it("keeps the path prefix, and names the datacenter in reads and KV writes", async () => {
    const { agent } = await scripted(({ method }, response) =>
      answerAsConsul(response, method === "GET" ? [] : true),
    );
    const client = new ConsulClient(
      consulSettings({ datacenter: "dc2" }, {}, { address: `${agent.url}/c/` }),
    );
    await client.nodes({ index: 3n });
    await client.nodes({ datacenter: "a&b" });
    await client.putKey("k", "v");
    await client.close();
    expect(agent.queries.map(({ target }) => target)).toEqual([
      "/c/v1/catalog/nodes?dc=dc2&index=3&wait=55s",
      "/c/v1/catalog/nodes?dc=a%26b",
      "/c/v1/kv/k?dc=dc2",
    ]);
  });

  it.each(["..", "a/../b", "a/.", "a//b", "/a", "\ud800"])(
    "refuses the name %j without asking",
    async (name) => {
      const { agent, client } = await scripted(answering(200, "true"));
      await expect(client.deleteKey(name, { recurse: true })).rejects.toThrow("cannot address");
      await expect(client.register({ Name: "web", ID: name })).rejects.toThrow("cannot address");
      expect(agent.queries).toEqual([]);
    },
  );

  it("names the agent that cannot be reached, or does not answer", async () => {
    const { agent, client } = await scripted(() => {}, {}, { timeoutMs: 50 });
    await expect(client.self()).rejects.toThrow(`Consul at ${agent.url}: timed out after 50 ms`);
    await agent.down();
    await expect(client.self()).rejects.toMatchObject({
      status: undefined,
      message: expect.stringContaining(agent.url),
    });
  });

  it("repeats a request that met a closed connection, but no check-and-set", async () => {
    const used = new WeakSet<object>();
    const { client } = await scripted(({ socket }, response) => {
      if (used.has(socket)) socket.destroy();
      else response.end("true");
      used.add(socket);
    });
    expect([await client.putKey("a", "1"), await client.putKey("a", "2")]).toEqual([true, true]);
    await expect(client.putKey("a", "3", { cas: 1 })).rejects.toThrow("no answer");
  });
});

describe("connections", () => {
  it("serves 500 callers over 30 connections", async () => {
    const { agent, client } = await scripted((_request, response) => answerAsConsul(response, []));
    const results = await Promise.all(Array.from({ length: 500 }, (_, n) => client.health(`s${n}`)));
    expect(results).toHaveLength(500);
    expect(agent.counts.opened).toBeLessThanOrEqual(30);
  });

  it("lets writes pass while blocking queries queue, and frees the places of aborted ones", async () => {
    const { agent, client } = await scripted(() => {});
    agent.script("/v1/kv/", answering(200, "true"));
    const controllers = Array.from({ length: 40 }, () => new AbortController());
    const blocked = Promise.allSettled(controllers.map(({ signal }) => client.nodes({ index: 1n, signal })));
    await expect.poll(agent.pending).toBe(28);
    expect(await client.putKey("a", "1")).toBe(true);
    for (const controller of controllers) controller.abort();
    expect((await blocked).filter(({ status }) => status === "rejected")).toHaveLength(40);
    expect(agent.queries).toHaveLength(29);
    agent.script("/", (_request, response) => answerAsConsul(response, [], 2));
    expect((await client.nodes({ index: 1n })).index).toBe(2n);
  });

  it("does not count time in the queue", async () => {
    const held: ServerResponse[] = [];
    const { agent, client } = await scripted(
      (_request, response) => held.push(response),
      {},
      { marginMs: 50 },
    );
    const ahead = Array.from({ length: 28 }, () => client.nodes({ index: 1n }));
    const queued = client.nodes({ index: 1n, waitMs: 16 }).catch((error: Error) => error.message);
    await expect.poll(() => held.length).toBe(28);
    // A longer timeout runs out in the meantime.
    const other = await scripted(() => {}, {}, { timeoutMs: 150 });
    await expect(other.client.self()).rejects.toThrow("timed out");
    expect(await Promise.race([queued, "waiting"])).toBe("waiting");
    expect(agent.queries).toHaveLength(28);
    for (const response of held) answerAsConsul(response, []);
    await Promise.all(ahead);
    expect(await queued).toContain("timed out after 67 ms");
  });
});
