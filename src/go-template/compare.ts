import { compareStrings } from "./bytes.js";
import { Complex, Missing, own, Struct, typeName, type Value } from "./value.js";

function incompatible(a: Value, b: Value): Error {
  return new Error(`incompatible types for comparison: ${typeName(a)} and ${typeName(b)}`);
}

export function equal(a: Value, b: Value): boolean {
  if (a === null || b === null)
    return (a === null || a instanceof Missing) && (b === null || b instanceof Missing);
  if (a instanceof Missing) return equal("", b);
  if (b instanceof Missing) return equal(a, "");
  if (typeof a !== typeof b) throw incompatible(a, b);
  if (typeof a !== "object") return a === b;
  if (a instanceof Struct && b instanceof Struct) return equalStructs(a, b);
  if (a instanceof Complex && b instanceof Complex) return a.real === b.real && a.imaginary === b.imaginary;
  throw new Error(`non-comparable types: ${typeName(a)} and ${typeName(b)}`);
}

function equalStructs(a: Struct, b: Struct): boolean {
  if (a === b) return true;
  const fields = Object.entries(a.fields);
  if (a.options.name !== b.options.name || fields.length !== Object.keys(b.fields).length) return false;
  return fields.every(([name, value]) => {
    const other = own(b.fields, name);
    return other !== undefined && typeName(value) === typeName(other) && equal(value, other);
  });
}

export function less(a: Value, b: Value): boolean {
  if (a instanceof Missing) return less("", b);
  if (b instanceof Missing) return less(a, "");
  if (typeof a === "string" && typeof b === "string") return compareStrings(a, b) < 0;
  if (typeof a === "bigint" && typeof b === "bigint") return a < b;
  if (typeof a === "number" && typeof b === "number") return a < b;
  throw typeName(a) === typeName(b)
    ? new Error(`invalid type for comparison: ${typeName(a)}`)
    : incompatible(a, b);
}
