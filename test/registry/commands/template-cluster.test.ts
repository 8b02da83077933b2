import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { workspace } from "../../support/workspace.js";

const ANSWERS = new Map<string | undefined, unknown>([
  [
    "/v1/peerings",
    [
      { ID: "2", Name: "west" },
      { ID: "1", Name: "east" },
    ],
  ],
  ["/v1/exported-services?partition=shop", [{ Service: "web", Consumers: { Peers: ["east"] } }]],
  ["/v1/imported-services?partition=shop", { Partition: "shop", ImportedServices: [{ Service: "db" }] }],
]);

test("peers and shared services are read, and a list that Consul lacks ends a run with -once", async () => {
  const server = createServer(({ url }, response) => {
    response.writeHead(ANSWERS.has(url) ? 200 : 404).end(JSON.stringify(ANSWERS.get(url)));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const dir = workspace(`127.0.0.1:${(server.address() as AddressInfo).port}`, {
    in: '{{range peerings}}{{.Name}} {{end}}{{range exportedServices "shop"}}{{.Consumers.Peers}}{{end}} {{range importedServices "shop"}}{{.Service}}{{end}}',
    lacking: "{{partitions}}",
  });
  expect(await dir.once("-template=in:out")).toMatchObject({ status: 0 });
  expect(dir.read("out")).toBe("east west [east] db");
  expect(await dir.once("-template=lacking:other")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/partitions: .* does not have this feature/),
  });
});
