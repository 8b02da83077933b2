// The queries for Connect's certificates, peers and partitions.
import { compareStrings, type Functions, Struct, TypedMap, type Value } from "../../go-template/index.js";
import type { ClusterList } from "../../registry/port.js";
import type { QueryScope } from "../dependency.js";
import { define, string, variadic } from "./arguments.js";
import type { RenderPass } from "./pass.js";
import { parseQuery } from "./query-syntax.js";
import { GoTime, ZERO_TIME_MS } from "./time.js";

/** Turns a part of Consul's answer into a value. What is absent becomes its type's zero. */
type AnswerReader = (sent: unknown) => Value;

const membersOf = (sent: unknown): Record<string, unknown> => ({ ...(typeof sent === "object" && sent) });

const text = (sent: unknown): string => (typeof sent === "string" ? sent : "");
const texts: AnswerReader = (sent) => (Array.isArray(sent) ? sent.map(text) : []);
const int: AnswerReader = (sent) => (Number.isInteger(sent) ? BigInt(sent as number) : 0n);
const time: AnswerReader = (sent) => new GoTime(Date.parse(text(sent)) || ZERO_TIME_MS);
const optionalTime: AnswerReader = (sent) => (sent ? time(sent) : null);
const meta: AnswerReader = (sent) =>
  new TypedMap(
    "",
    Object.entries(membersOf(sent)).map(([key, value]) => [key, text(value)]),
  );

function struct(name: string, fields: Readonly<Record<string, AnswerReader>>): (sent: unknown) => Struct {
  return (sent) => {
    const members = membersOf(sent);
    return new Struct(
      Object.fromEntries(Object.entries(fields).map(([key, read]) => [key, read(members[key])])),
      { name },
    );
  };
}

const INDEXES = { CreateIndex: int, ModifyIndex: int };

const leaf = struct("LeafCert", {
  SerialNumber: text,
  CertPEM: text,
  PrivateKeyPEM: text,
  Service: text,
  ServiceURI: text,
  ValidAfter: time,
  ValidBefore: time,
  ...INDEXES,
});
const root = struct("CARoot", {
  ID: text,
  Name: text,
  RootCertPEM: text,
  Active: (sent) => sent === true,
  ...INDEXES,
});

const RECORDS: Readonly<Record<ClusterList, (sent: unknown) => Struct>> = {
  peerings: struct("Peering", {
    ID: text,
    Name: text,
    Partition: text,
    Meta: meta,
    PeeringState: text,
    PeerID: text,
    PeerServerName: text,
    PeerServerAddresses: texts,
    StreamStatus: struct("PeeringStreamStatus", {
      ImportedServices: texts,
      ExportedServices: texts,
      LastHeartbeat: optionalTime,
      LastReceive: optionalTime,
      LastSend: optionalTime,
    }),
    ...INDEXES,
  }),
  partitions: struct("Partition", { Name: text, Description: text }),
  exportedServices: struct("ExportedService", {
    Service: text,
    Partition: text,
    Namespace: text,
    Consumers: struct("ResolvedConsumers", { Peers: texts, Partitions: texts, SamenessGroups: texts }),
  }),
  importedServices: struct("ImportedService", {
    Service: text,
    Partition: text,
    Namespace: text,
    SourcePeer: text,
    SourcePartition: text,
  }),
};

export function cluster(pass: () => RenderPass): Functions {
  const listed = (kind: ClusterList, order: string, scope: QueryScope = {}): Value =>
    (pass().read({ kind, name: "", ...scope }) ?? [])
      .toSorted((a, b) => compareStrings(text(a[order]), text(b[order])))
      .map((sent) => RECORDS[kind]({ ...sent, PeeringState: sent.State }));
  const inPartition = (kind: ClusterList): Functions => ({
    [kind]: {
      arity: [0, 1],
      call: ([name = ""]) => listed(kind, "Service", { partition: string(name) || undefined }),
    },
  });
  return {
    caLeaf: define([string], (name) => {
      const found = name && pass().read({ kind: "caLeaf", name });
      return found ? leaf(found) : null;
    }),
    caRoots: define([], () =>
      (pass().read({ kind: "caRoots", name: "" })?.Roots ?? []).map((sent) =>
        root({ ...sent, RootCertPEM: sent.RootCert }),
      ),
    ),
    peerings: variadic(0, (args) =>
      listed("peerings", "ID", parseQuery("peerings", args.map(string).join("")).scope),
    ),
    partitions: define([], () => listed("partitions", "Name")),
    ...inPartition("exportedServices"),
    ...inPartition("importedServices"),
  };
}
