import type { Functions, TemplateFunction, Value } from "../../go-template/index.js";
import { define, integer, string, wrongType } from "./arguments.js";

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const HEXADECIMAL = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i;

function unparsable(text: string, reason = "invalid syntax"): Error {
  return new Error(`parsing ${JSON.stringify(text.slice(0, 64))}: ${reason}`);
}

function parseBool(text: string): boolean {
  if (["1", "t", "T", "true", "True", "TRUE"].includes(text)) return true;
  if (["", "0", "f", "F", "false", "False", "FALSE"].includes(text)) return false;
  throw unparsable(text);
}

export function parseInteger(text: string, signed = true): bigint {
  if (!(signed ? /^([+-]?\d+)?$/ : /^\d*$/).test(text)) throw unparsable(text);
  const value = Math.abs(Number(text)) < 1e20 ? BigInt(text) : 1n << 64n;
  if (value !== (signed ? BigInt.asIntN : BigInt.asUintN)(64, value))
    throw unparsable(text, "value out of range");
  return value;
}

function parseHexadecimal(text: string): number {
  const [matched, sign, whole, fraction = "", exponent] = HEXADECIMAL.exec(text) ?? [];
  if (!matched) throw unparsable(text);
  return (
    (sign === "-" ? -1 : 1) * Number(`0x${whole}${fraction}`) * 2 ** (Number(exponent) - 4 * fraction.length)
  );
}

export function parseFloat64(text: string): number {
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith("-") ? -Infinity : Infinity;
  if (/^nan$/i.test(text)) return Number.NaN;
  const value = text === "" || DECIMAL.test(text) ? Number(text) : parseHexadecimal(text);
  if (!Number.isFinite(value)) throw unparsable(text, "value out of range");
  return value;
}

function numeric(value: Value): bigint | number {
  if (typeof value !== "bigint" && typeof value !== "number") throw wrongType("a number", value);
  return value;
}

function divisor(value: bigint): bigint {
  if (value === 0n) throw new Error("integer divide by zero");
  return value;
}

/** The left operand comes last, so that it can be piped in. Two ints give an int, which wraps as Go's does. */
function operator(
  onInts: (left: bigint, right: bigint) => bigint,
  onFloats: (left: number, right: number) => number,
): TemplateFunction {
  return define([numeric, numeric], (right, left) =>
    typeof left === "bigint" && typeof right === "bigint"
      ? BigInt.asIntN(64, onInts(left, right))
      : onFloats(Number(left), Number(right)),
  );
}

/** These give the operand itself, so an int stays an int beside a float. */
export const smaller = <T extends bigint | number>(a: T, b: T): T => (compare(a, b) > 0 ? b : a);
export const larger = <T extends bigint | number>(a: T, b: T): T => (compare(a, b) < 0 ? b : a);

const compare = (a: bigint | number, b: bigint | number): number => Number(a > b) - Number(a < b);

export const numbers: Functions = {
  parseBool: define([string], parseBool),
  parseInt: define([string], (text) => parseInteger(text)),
  parseUint: define([string], (text) => parseInteger(text, false)),
  parseFloat: define([string], parseFloat64),
  add: operator(
    (a, b) => a + b,
    (a, b) => a + b,
  ),
  subtract: operator(
    (a, b) => a - b,
    (a, b) => a - b,
  ),
  multiply: operator(
    (a, b) => a * b,
    (a, b) => a * b,
  ),
  divide: operator(
    (a, b) => a / divisor(b),
    (a, b) => a / b,
  ),
  minimum: define([numeric, numeric], smaller),
  maximum: define([numeric, numeric], larger),
  modulo: define([integer, integer], (right, left) => left % divisor(right)),
};
