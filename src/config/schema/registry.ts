import { z } from "zod";
import { clientTls } from "./backend.js";
import { addedLater } from "./later.js";
import { file, host, hostAndPort, line, oneOf, port } from "./values.js";
import { zeroIsAbsent } from "./zero.js";

/** No defaults: Consul's environment variables fill what is not set. */
export const consul = z.object({
  host: host.optional().describe("The agent's host. Absent: from `CONSUL_HTTP_ADDR`, or 127.0.0.1."),
  port: zeroIsAbsent(
    port.optional().describe("The agent's HTTP port. Absent: from `CONSUL_HTTP_ADDR`, or 8500."),
  ),
  datacenter: line.optional().describe("The datacenter to ask about. Absent: the agent's."),
  token: line.optional().describe("The ACL token. Absent: `CONSUL_HTTP_TOKEN`."),
  scheme: oneOf(["http", "https"]).optional().describe("How to reach the agent."),
  max_connections: addedLater(
    z
      .int()
      .min(8)
      .max(10_000)
      .optional()
      .describe("The most connections that the gateway holds to the agent. Absent: 32."),
  ),
  connect_service: addedLater(
    line
      .regex(/^\w[\w.-]*$/, 'must be the name of a service: letters, digits, "-", "_" and "."')
      .optional()
      .describe("The gateway's name in Consul Connect, as intentions know it. Absent: `servicegateway`."),
  ),
  ...clientTls,
});

export const registry = z.object({
  address: hostAndPort.default("127.0.0.1:8500").describe("Where Consul's HTTP interface is served."),
  dns_address: hostAndPort.default("127.0.0.1:8600").describe("Where DNS is served, over UDP and TCP."),
  node: line.optional().describe("The node's name. Absent: the host name."),
  token: line.optional().describe("A token that HTTP clients must then send."),
  config_dir: file
    .optional()
    .describe("A folder of Consul's service, check and watch definitions, in JSON or HCL."),
});

export const announce = z.object({
  name: line.describe("The service name under which the traffic port is registered."),
  tags: z.array(line).default([]).describe("The service's tags."),
  address: host.optional().describe("The address to announce. Absent: the node's."),
});
