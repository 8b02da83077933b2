import { authority } from "../../../util/listen.js";
import type { Node } from "../../model.js";
import type { EmbeddedRegistry } from "../registry.js";
import type { ApiRoutes } from "./call.js";

/** The release whose interface is served. Clients choose their requests by it. */
const CONSUL_VERSION = "1.10.11";
/** Consul's usual ports. Clients expect them in these answers, but nothing listens there. */
const SERVER_PORT = 8300;
const GOSSIP_PORT = 8301;

function member({ ID, Node, Address, Datacenter }: Node): object {
  return {
    Name: Node,
    Addr: Address,
    Port: GOSSIP_PORT,
    Tags: {
      build: `${CONSUL_VERSION}:`,
      dc: Datacenter,
      id: ID,
      port: `${SERVER_PORT}`,
      role: "consul",
      segment: "",
      vsn: "2",
    },
    Status: 1,
    ProtocolMin: 1,
    ProtocolMax: 5,
    ProtocolCur: 2,
    DelegateMin: 2,
    DelegateMax: 5,
    DelegateCur: 4,
  };
}

function self(node: Node): object {
  const identity = { Datacenter: node.Datacenter, NodeName: node.Node, NodeID: node.ID };
  return {
    Config: { ...identity, Revision: "", Server: true, Version: CONSUL_VERSION },
    DebugConfig: identity,
    Member: member(node),
    Stats: {},
    Meta: node.Meta,
  };
}

/** The endpoints that describe the cluster, which here has a single node, and those for user events. */
export function clusterRoutes(registry: EmbeddedRegistry): ApiRoutes {
  const describe = (view: (node: Node) => unknown): ApiRoutes[string] => ({
    GET: async (call) => call.reply(view(registry.localNode)),
  });
  return {
    "/v1/status/leader": describe(({ Address }) => authority(Address, SERVER_PORT)),
    "/v1/status/peers": describe(({ Address }) => [authority(Address, SERVER_PORT)]),
    "/v1/agent/self": describe(self),
    "/v1/agent/members": describe((node) => [member(node)]),
    "/v1/event/fire/": {
      PUT: async (call) => {
        await call.requireDatacenter(registry);
        const [node, service, tag] = ["node", "service", "tag"].map(
          (name) => call.params.get(name) || undefined,
        );
        return call.reply(
          await registry.fireEvent(call.pathParameter("name"), await call.bytes(), { node, service, tag }),
        );
      },
    },
    "/v1/event/list": {
      GET: async (call) => {
        const { value, index } = await registry.events(call.params.get("name") || undefined, call.query());
        return call.reply(value, { "X-Consul-Index": String(index) });
      },
    },
  };
}
