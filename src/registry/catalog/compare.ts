import { type Check, type Node, type Service, type ServiceHealth, statusOf } from "../model.js";
import type { ServiceList } from "./types.js";

/** Each `…Print` is a string that is equal for records that mean the same, whatever their order or indexes. */

export const setPrint = (items: Iterable<string>): string => JSON.stringify([...new Set(items)].sort());

const mapPrint = (map: object | null | undefined): string =>
  setPrint(Object.entries(map ?? {}).map((pair) => JSON.stringify(pair)));

export const listPrint = (list: ServiceList): string =>
  setPrint(Object.entries(list).map(([name, tags]) => JSON.stringify([name, ...[...(tags ?? [])].sort()])));

export const nodePrint = (node: Node): string =>
  JSON.stringify([node.ID, node.Address, mapPrint(node.TaggedAddresses), mapPrint(node.Meta)]);

export const checksPrint = (checks: readonly Check[], output: boolean): string =>
  checks
    .map(({ Node, CheckID, ServiceID, Name, Status, Notes, Output }) =>
      JSON.stringify([Node, CheckID, ServiceID, Name, Status, Notes, output ? Output : ""]),
    )
    .sort()
    .join();

export const instancesPrint = (instances: readonly Service[]): string =>
  instances
    .map(({ ID, Service, Kind, Tags, Address, Port, Meta, Weights }) =>
      JSON.stringify([
        [ID, Service, Kind ?? "", Tags ?? [], Address, Port ?? 0, mapPrint(Meta)],
        [Weights?.Passing ?? 1, Weights?.Warning ?? 1],
      ]),
    )
    .sort()
    .join();

const withoutIndexes = (key: string, value: unknown): unknown =>
  typeof value === "number" && (key === "CreateIndex" || key === "ModifyIndex") ? undefined : value;

/** Covers the fields of a service that the model does not name, too. */
const healthPrint = (entries: readonly ServiceHealth[], output: boolean): string =>
  entries
    .map(
      ({ Node, Service, Checks }) =>
        JSON.stringify([Node.Node, Service], withoutIndexes) + nodePrint(Node) + checksPrint(Checks, output),
    )
    .sort()
    .join();

/** Most changes show in a length, an address or a status, which spares printing thousands of instances twice. */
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
  return healthPrint(before, output) === healthPrint(after, output);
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
