import { type Check, type Node, type Service, type ServiceHealth, statusOf } from "../model.js";
import type { ServiceList } from "./types.js";

// A fingerprint is a string made from some records. Two sets of records have the same fingerprint if they mean the
// same, whatever their order.

export const setFingerprint = (items: Iterable<string>): string => JSON.stringify([...new Set(items)].sort());

const mapFingerprint = (map: object | null | undefined): string =>
  setFingerprint(Object.entries(map ?? {}).map((pair) => JSON.stringify(pair)));

export const listFingerprint = (list: ServiceList): string =>
  setFingerprint(
    Object.entries(list).map(([name, tags]) => JSON.stringify([name, ...[...(tags ?? [])].sort()])),
  );

export const nodeFingerprint = (node: Node): string =>
  JSON.stringify([node.ID, node.Address, mapFingerprint(node.TaggedAddresses), mapFingerprint(node.Meta)]);

export const checksFingerprint = (checks: readonly Check[], output: boolean): string =>
  checks
    .map(({ Node, CheckID, ServiceID, ServiceTags, Name, Status, Notes, Output }) =>
      JSON.stringify([
        Node,
        CheckID,
        ServiceID,
        ServiceTags ?? [],
        Name,
        Status,
        Notes,
        output ? Output : "",
      ]),
    )
    .sort()
    .join();

export const instancesFingerprint = (instances: readonly Service[]): string =>
  instances
    .map(({ ID, Service, Kind, Tags, Address, Port, Ports, SocketPath, Meta, Weights }) =>
      JSON.stringify([
        [ID, Service, Kind ?? "", Tags ?? [], Address, mapFingerprint(Meta)],
        [Port ?? 0, Ports ?? [], SocketPath ?? ""],
        [Weights?.Passing ?? 1, Weights?.Warning ?? 1],
      ]),
    )
    .sort()
    .join();

/**
 * For comparing an answer from the agent's cache with an answer from the servers. The two may write empty fields
 * differently, so fields that the model does not name are not compared. An instance's `ModifyIndex` shows a change
 * in them instead.
 */
export const versionFingerprint = (entries: readonly ServiceHealth[], output: boolean): string =>
  entries
    .map(({ Node, Service, Checks }) =>
      [
        Node.Node,
        Service.ModifyIndex,
        instancesFingerprint([Service]),
        nodeFingerprint(Node),
        checksFingerprint(Checks, output),
      ].join(),
    )
    .sort()
    .join();

const withoutIndexes = (key: string, value: unknown): unknown =>
  typeof value === "number" && (key === "CreateIndex" || key === "ModifyIndex") ? undefined : value;

/** Covers the fields of a service that the model does not name, too. */
const healthFingerprint = (entries: readonly ServiceHealth[], output: boolean): string =>
  entries
    .map(
      ({ Node, Service, Checks }) =>
        JSON.stringify([Node.Node, Service], withoutIndexes) +
        nodeFingerprint(Node) +
        checksFingerprint(Checks, output),
    )
    .sort()
    .join();

/**
 * Whether two answers for a service mean the same. Most changes show in the number of instances, an address or a
 * status. Those are checked first, to avoid making fingerprints of thousands of instances.
 */
export function sameHealth(
  before: readonly ServiceHealth[],
  after: readonly ServiceHealth[],
  output: boolean,
): boolean {
  const differsPlainly = ({ Node, Service, Checks }: ServiceHealth, index: number): boolean => {
    const old = before[index] as ServiceHealth;
    if (old.Service.ID !== Service.ID || old.Node.Node !== Node.Node) return false;
    const moved = old.Service.Port !== Service.Port || old.Service.Address !== Service.Address;
    return moved || statusOf(old.Checks) !== statusOf(Checks);
  };
  if (before.length !== after.length || after.some(differsPlainly)) return false;
  return healthFingerprint(before, output) === healthFingerprint(after, output);
}

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
