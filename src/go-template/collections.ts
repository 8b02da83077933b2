import { fromBytes, toBytes } from "./bytes.js";
import { isList, Missing, TypedMap, typeName, type Value } from "./value.js";

export function length(item: Value): bigint {
  if (typeof item === "string") return BigInt(toBytes(item).length);
  if (isList(item)) return BigInt(item.length);
  if (item instanceof Map) return BigInt(item.size);
  if (item instanceof Missing) return 0n;
  throw new Error(`len of type ${typeName(item)}`);
}

function position(index: Value, last: number): number {
  if (typeof index !== "bigint") throw new Error(`cannot index with type ${typeName(index)}`);
  if (index < 0 || index > last) throw new Error(`index out of range: ${index}`);
  return Number(index);
}

function element(item: Value, key: Value): Value {
  if (isList(item)) return item[position(key, item.length - 1)] ?? null;
  if (typeof item === "string") {
    const bytes = toBytes(item);
    return BigInt(bytes.readUInt8(position(key, bytes.length - 1)));
  }
  if (!(item instanceof Map)) throw new Error(`can't index item of type ${typeName(item)}`);
  if (typeof key !== "string") throw new Error(`key has type ${typeName(key)}; should be string`);
  return item.get(key) ?? (item instanceof TypedMap ? item.zero : null);
}

export function index([item = null, ...keys]: readonly Value[]): Value {
  if (item === null) throw new Error("index of untyped nil");
  return keys.reduce<Value>(element, item);
}

function bounds(indexes: readonly Value[], size: number): [number, number] {
  const [from = 0, to = size, capacity = size] = indexes.map((at) => position(at, size));
  if (from > to) throw new Error(`invalid slice index: ${from} > ${to}`);
  if (to > capacity) throw new Error(`invalid slice index: ${to} > ${capacity}`);
  return [from, to];
}

export function slice([item = null, ...indexes]: readonly Value[]): Value {
  if (isList(item)) return item.slice(...bounds(indexes, item.length));
  if (typeof item !== "string") throw new Error(`can't slice item of type ${typeName(item)}`);
  if (indexes.length === 3) throw new Error("cannot 3-index slice a string");
  const bytes = toBytes(item);
  return fromBytes(bytes.subarray(...bounds(indexes, bytes.length)));
}
