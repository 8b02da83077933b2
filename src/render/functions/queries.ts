import {
  compareStrings,
  type Functions,
  fromBytes,
  type Struct,
  type TemplateFunction,
  type Value,
} from "../../go-template/index.js";
import type { ServiceHealth } from "../../registry/model.js";
import type { Dependency } from "../dependency.js";
import { define, string } from "./arguments.js";
import type { RenderPass } from "./pass.js";
import { parseQuery } from "./query-syntax.js";
import {
  catalogNode,
  catalogSnippet,
  healthOf,
  healthService,
  keyPair,
  nodeRecord,
  textOf,
} from "./records.js";

/**
 * Caches the sorted instances of an answer. That saves sorting them for each query, and lets `eq` see the same
 * struct for the same instance.
 */
const sorted = new WeakMap<readonly ServiceHealth[], readonly [ServiceHealth, Struct][]>();

const byNodeAndId = (a: ServiceHealth, b: ServiceHealth): number =>
  compareStrings(a.Node.Node, b.Node.Node) || compareStrings(a.Service.ID, b.Service.ID);

/** An answer to a query with `~near` keeps the order that Consul gave it. */
function instancesIn(
  answer: readonly ServiceHealth[],
  keepsOrder: boolean,
): readonly [ServiceHealth, Struct][] {
  const instances =
    sorted.get(answer) ??
    (keepsOrder ? answer : answer.toSorted(byNodeAndId)).map((instance): [ServiceHealth, Struct] => [
      instance,
      healthService(instance),
    ]);
  sorted.set(answer, instances);
  return instances;
}

function service(pass: RenderPass, kind: "service" | "connect", parts: readonly string[]): Value {
  if (!parts[0]) return [];
  const { name, scope, tag, statuses } = parseQuery("service", parts.join("|"));
  // Consul matches tags in any case.
  const wanted = tag?.toLowerCase();
  return instancesIn(pass.read({ kind, name, ...scope }) ?? [], scope.near !== undefined)
    .filter(
      ([{ Service }]) => wanted === undefined || Service.Tags?.some((one) => one.toLowerCase() === wanted),
    )
    .filter(([instance]) => statuses.includes("any") || statuses.includes(healthOf(instance)))
    .map(([, record]) => record);
}

function inKv<K extends "key" | "keys">(kind: K, query: string): Dependency<K> {
  const { name, scope } = parseQuery("key", query);
  return { kind, name: name.replace(/^\/+/, ""), ...scope };
}

/** The value of a key; nothing if it does not exist, or is not known yet. */
function valueAt(pass: RenderPass, key: Dependency<"key">): string | undefined {
  const entry = key.name ? pass.read(key) : undefined;
  return entry && textOf(entry);
}

function key(pass: RenderPass, query: string): string {
  const dependency = inKv("key", query);
  const value = valueAt(pass, dependency);
  if (value === undefined && dependency.name) pass.waitFor(dependency);
  return value ?? "";
}

/** The pairs under a prefix whose relative keys fit `pattern`. */
function pairs(pass: RenderPass, query: string, pattern: RegExp, required = false): Value {
  if (!query) return [];
  const prefix = inKv("keys", query);
  // Consul reads the prefix `a//b` as `a/b`.
  const tidy = prefix.name.replace(/\/{2,}/g, "/");
  const found = (pass.read(prefix) ?? []).flatMap((entry) => {
    const { length } = entry.Key.startsWith(prefix.name) ? prefix.name : tidy;
    const relative = entry.Key.slice(length).replace(/^\/+/, "");
    return pattern.test(relative) ? keyPair(entry, relative) : [];
  });
  if (required && found.length === 0) pass.waitFor(prefix);
  return found;
}

function services(pass: RenderPass, query: string): Value {
  const { scope } = parseQuery("services", query);
  return Object.entries(pass.read({ kind: "services", name: "", ...scope }) ?? {})
    .sort(([a], [b]) => compareStrings(a, b))
    .map(([name, tags]) => catalogSnippet(name, tags));
}

function node(pass: RenderPass, query: string): Value {
  const { name, scope } = parseQuery("node", query);
  const found = pass.read({ kind: "node", name, ...scope });
  return found || pass.complete ? catalogNode(found) : null;
}

function nodes(pass: RenderPass, query: string): Value {
  const { scope } = parseQuery("nodes", query);
  const found = pass.read({ kind: "nodes", name: "", ...scope }) ?? [];
  if (scope.near) return found.map(nodeRecord);
  return found
    .toSorted((a, b) => compareStrings(a.Node, b.Node) || compareStrings(a.Address, b.Address))
    .map(nodeRecord);
}

function datacenters(pass: RenderPass, onlyLive: boolean): Value {
  const kind = onlyLive ? "liveDatacenters" : "datacenters";
  return (pass.read({ kind, name: "" }) ?? []).toSorted(compareStrings);
}

function file(pass: RenderPass, path: string): string {
  // The path may be built from data that has not arrived yet, and reading a wrong path would be an error.
  if (!path || !pass.complete) return "";
  const content = pass.read({ kind: "file", name: path }) ?? "";
  return typeof content === "string" ? content : fromBytes(Buffer.from(content));
}

/**
 * The template functions that read the registry or files. Each returns its empty value until its data has arrived.
 */
export function queries(pass: () => RenderPass): Functions {
  const inParts = (query: (pass: RenderPass, text: string) => Value): TemplateFunction => ({
    arity: [0, Infinity],
    call: (args) => query(pass(), args.map(string).join("")),
  });
  return {
    key: define([string], (query) => key(pass(), query)),
    keyExists: define([string], (query) => valueAt(pass(), inKv("key", query)) !== undefined),
    keyOrDefault: define(
      [string, string],
      (query, fallback) => valueAt(pass(), inKv("key", query)) || fallback,
    ),
    ls: define([string], (query) => pairs(pass(), query, /^[^/]+$/)),
    tree: define([string], (query) => pairs(pass(), query, /[^/]$/)),
    service: { arity: [0, Infinity], call: (args) => service(pass(), "service", args.map(string)) },
    connect: { arity: [0, Infinity], call: (args) => service(pass(), "connect", args.map(string)) },
    safeLs: define([string], (query) => pairs(pass(), query, /^[^/]+$/, true)),
    safeTree: define([string], (query) => pairs(pass(), query, /[^/]$/, true)),
    services: inParts(services),
    node: inParts(node),
    nodes: inParts(nodes),
    datacenters: {
      arity: [0, 1],
      call: ([onlyLive]) => datacenters(pass(), onlyLive === true),
    },
    file: define([string], (path) => file(pass(), path)),
  };
}
