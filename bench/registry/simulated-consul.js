import { createServer } from "node:http";
import { json } from "node:stream/consumers";

/**
 * The catalog of a Consul cluster with any number of nodes, which the embedded registry cannot hold. It takes
 * `catalog/register` and `catalog/deregister`, and answers the gateway's reads with Consul's indexes: each table
 * and each service has its own, and a blocking query waits until that one rises.
 */
export function createSimulatedConsul() {
  const nodes = new Map();
  /** By the service's name: its instances, by node and ID. */
  const services = new Map([["consul", new Map()]]);
  const indexes = new Map();
  const blocked = new Set();
  let lastIndex = 1;

  const instancesOf = (name) => [...(services.get(name)?.values() ?? [])];
  const allInstances = () => [...services.keys()].flatMap(instancesOf);
  const indexOf = (table) => indexes.get(table) ?? 1;

  function commit(tables) {
    for (const table of tables) indexes.set(table, lastIndex);
    for (const query of blocked) if (tables.includes(query.table)) query.answer();
  }

  const tablesOf = ({ Service, Checks }) => [
    "services",
    `service ${Service.Service}`,
    ...(Checks.length > 0 ? ["checks"] : []),
  ];

  function register({ Node, Address, Service, Check }) {
    const isNewNode = !nodes.has(Node);
    if (isNewNode) nodes.set(Node, { Node, Address });
    const { ID, Service: name, Tags = [] } = Service;
    const instance = {
      Node: nodes.get(Node),
      Service: { Address: "", ...Service, Tags, ModifyIndex: ++lastIndex },
      Checks: Check ? [{ ...Check, Node, ServiceName: name, ServiceTags: Tags }] : [],
    };
    services.set(name, (services.get(name) ?? new Map()).set(`${Node} ${ID}`, instance));
    commit([...tablesOf(instance), ...(isNewNode ? ["nodes"] : [])]);
  }

  function deregister({ Node, ServiceID }) {
    for (const [name, instances] of services) {
      const instance = instances.get(`${Node} ${ServiceID}`);
      if (!instance) continue;
      instances.delete(`${Node} ${ServiceID}`);
      if (instances.size === 0) services.delete(name);
      lastIndex++;
      commit(tablesOf(instance));
    }
  }

  function listServices() {
    const tagsOf = (name) => [...new Set(instancesOf(name).flatMap(({ Service }) => Service.Tags))];
    return Object.fromEntries([...services.keys()].map((name) => [name, tagsOf(name)]));
  }

  function describeNode(name) {
    const here = allInstances().filter(({ Node }) => Node.Node === name);
    const Services = Object.fromEntries(here.map(({ Service }) => [Service.ID, Service]));
    return nodes.has(name) ? { Node: nodes.get(name), Services } : null;
  }

  /** The table whose index the read has, and a function that gives its value. */
  function readOf({ pathname, searchParams }) {
    const [, , group, endpoint, name] = pathname.split("/").map(decodeURIComponent);
    return {
      // No node has metadata, so none passes that filter.
      "catalog/services": ["services", () => (searchParams.has("node-meta") ? {} : listServices())],
      "catalog/nodes": ["nodes", () => [...nodes.values()]],
      "catalog/node": ["services", () => describeNode(name)],
      "health/service": [`service ${name}`, () => instancesOf(name)],
      "health/checks": ["checks", () => instancesOf(name).flatMap(({ Checks }) => Checks)],
      "health/state": ["checks", () => allInstances().flatMap(({ Checks }) => Checks)],
    }[`${group}/${endpoint}`];
  }

  const writes = { "/v1/catalog/register": register, "/v1/catalog/deregister": deregister };

  return createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const url = new URL(request.url, "http://consul");
    if (Object.hasOwn(writes, url.pathname)) {
      writes[url.pathname](await json(request));
      return response.end("true");
    }
    const [table, value] = readOf(url) ?? [];
    if (!table) return response.writeHead(404).end();
    const query = {
      table,
      answer() {
        blocked.delete(query);
        response.writeHead(200, { "x-consul-index": indexOf(table) }).end(JSON.stringify(value()));
      },
    };
    if (indexOf(table) > Number(url.searchParams.get("index"))) return query.answer();
    blocked.add(query);
    const timer = setTimeout(query.answer, 1000 * Number.parseInt(url.searchParams.get("wait") ?? "300", 10));
    response.on("close", () => {
      clearTimeout(timer);
      blocked.delete(query);
    });
  });
}

// As a program, it listens on the loopback port that it is given.
if (process.argv[1] === import.meta.filename) createSimulatedConsul().listen(process.argv[2], "127.0.0.1");
