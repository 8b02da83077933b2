import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { BACKEND_PORTS, bodyAt, START_UP, startExample, WHOLE_RUN } from "../support/example.js";
import { describeWith } from "../support/installed.js";

describeWith({ haproxy: "haproxy" }, "the HAProxy tier", () => {
  test("follows one zone's healthy backends, and lists the balancers", WHOLE_RUN, async () => {
    const example = await startExample("haproxy-tier", [...BACKEND_PORTS, "EDGE_PORT"]);
    const { ports, tellAgent } = example;
    const lines = async (file: string, pattern: RegExp) =>
      (await readFile(join(example.runDir, file), "utf8")).match(pattern) ?? [];
    const servers = () => lines("haproxy.cfg", /(?<=^ *server \S+ ).*/gm);
    const hosts = () => lines("hosts", /^[^#\n].*/gm);
    const answering = async () => {
      const names = new Set<string | undefined>();
      for (let count = 0; count < 6; count++) names.add((await bodyAt(ports.EDGE_PORT))?.split(" ")[0]);
      return [...names].sort();
    };
    await expect.poll(answering, START_UP).toEqual(["web-1", "web-2"]);

    const smuggled = { Address: "127.0.0.1:1\n    server smuggled 127.0.0.1", Port: 1 };
    await tellAgent("service/register", { Name: "web", ID: "odd", Meta: { zone: "eu-1" }, ...smuggled });
    await tellAgent("service/register", { Name: "web", ID: "zoneless", Port: ports.WEB_3_PORT });
    // web-1 keeps running, so only a reload can take it out.
    await tellAgent("service/maintenance/web-1?enable=true");
    await expect.poll(answering).toEqual(["web-2"]);
    expect(await servers()).toEqual([`127.0.0.1:${ports.WEB_2_PORT}`]);

    await tellAgent("service/maintenance/web-1?enable=false");
    await expect.poll(answering).toEqual(["web-1", "web-2"]);
    process.kill(example.pidOf("web-2"));
    await expect.poll(servers).toEqual([`127.0.0.1:${ports.WEB_1_PORT}`]);
    await expect.poll(answering).toEqual(["web-1"]);

    const first = "127.0.0.1 edge-1.example.test edge.example.test";
    const second = "127.0.0.2 edge-2.example.test edge.example.test";
    await tellAgent("service/register", { Name: "edge", ID: "edge-2", Address: "127.0.0.2" });
    await expect.poll(hosts).toEqual([first, second]);
    await tellAgent("service/maintenance/edge-1?enable=true");
    await expect.poll(hosts).toEqual([second]);
    await example.expectCtrlCToLeaveNothing();
  });
});
