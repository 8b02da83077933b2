import { expect, test } from "vitest";
import { askUdp, question } from "../support/dns-client.js";
import { BACKEND_PORTS, bodyAt, START_UP, startExample, WHOLE_RUN } from "../support/example.js";

test("the client finds two gateways by DNS, and carries on when one is killed", WHOLE_RUN, async () => {
  const example = await startExample("gateway-tier", [...BACKEND_PORTS, "EDGE_1_PORT", "EDGE_2_PORT"]);
  const { EDGE_1_PORT: first, EDGE_2_PORT: second, DNS_PORT } = example.ports;
  const listed = async () => {
    const { answers = [] } = await askUdp(DNS_PORT, question("eu-1.edge.service.consul", "SRV"));
    return answers.map((answer) => answer.type === "SRV" && answer.data.port);
  };
  for (const port of [first, second]) {
    for (const backend of ["web-1", "web-2"]) {
      await expect.poll(example.output, START_UP).toContain(`port ${port} answered: ${backend}`);
    }
  }

  const beforeKill = example.output().length;
  process.kill(example.pidOf("edge-1"), "SIGKILL");
  await expect.poll(listed).toEqual([second]);
  const afterDrop = example.output().length;
  await expect.poll(() => example.output().slice(afterDrop)).toContain(`port ${second} answered`);
  expect(example.output().slice(beforeKill)).not.toMatch(/client: failed|answered: web-3/);

  for (const backend of ["web-1", "web-2"]) process.kill(example.pidOf(backend));
  await expect.poll(() => bodyAt(second)).toContain("web-3");
  await example.expectCtrlCToLeaveNothing();
});
