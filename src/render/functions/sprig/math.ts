import type { Functions, TemplateFunction } from "../../../go-template/index.js";
import { define, integer, variadic } from "../arguments.js";
import { larger, smaller } from "../numbers.js";
import { toFloat, toInt } from "./values.js";

/** The digits of a number, and the power of ten that they are multiplied by. */
type ScaledInteger = readonly [digits: bigint, exponent: number];

/** The decimal places of a quotient. */
const DIVISION_PLACES = 16;

function decimalOf(value: number): ScaledInteger {
  if (!Number.isFinite(value)) throw new Error(`cannot compute with ${value}`);
  const [mantissa = "", exponent] = value.toExponential().split("e");
  const [whole, fraction = ""] = mantissa.split(".");
  return [BigInt(whole + fraction), Number(exponent) - fraction.length];
}

const scaled = (digits: bigint, places: number): bigint => digits * 10n ** BigInt(Math.max(places, 0));

const plus = ([a, x]: ScaledInteger, [b, y]: ScaledInteger): ScaledInteger => [
  scaled(a, x - y) + scaled(b, y - x),
  Math.min(x, y),
];

function divisor(value: bigint): bigint {
  if (value === 0n) throw new Error("division by zero");
  return value;
}

function quotient([a, x]: ScaledInteger, [b, y]: ScaledInteger): ScaledInteger {
  const shift = x - y + DIVISION_PLACES;
  const doubled = (2n * scaled(a, shift)) / scaled(divisor(b), -shift);
  return [doubled / 2n + (doubled % 2n), -DIVISION_PLACES];
}

const floatOf = ([digits, exponent]: ScaledInteger): number => Number(`${digits}e${exponent}`);

/** Sprig computes in decimal, so that 0.1 and 0.2 make 0.3. */
const onDecimals = (operate: (a: ScaledInteger, b: ScaledInteger) => ScaledInteger): TemplateFunction =>
  variadic(1, (args) => floatOf(args.map(toFloat).map(decimalOf).reduce(operate)));

const onInts = (
  arity: TemplateFunction["arity"],
  operate: (a: bigint, b: bigint) => bigint,
): TemplateFunction => ({
  arity,
  call: (args) =>
    args.length === 0 ? 0n : args.map(toInt).reduce((a, b) => BigInt.asIntN(64, operate(a, b))),
});

const max = onInts([1, Infinity], larger);

export const arithmetic: Functions = {
  add: onInts([0, Infinity], (a, b) => a + b),
  add1: define([toInt], (value) => BigInt.asIntN(64, value + 1n)),
  sub: onInts(2, (a, b) => a - b),
  mul: onInts([1, Infinity], (a, b) => a * b),
  div: onInts(2, (a, b) => a / divisor(b)),
  mod: onInts(2, (a, b) => a % divisor(b)),
  max,
  biggest: max,
  min: onInts([1, Infinity], smaller),
  addf: onDecimals(plus),
  add1f: define([toFloat], (value) => floatOf(plus(decimalOf(value), [1n, 0]))),
  subf: onDecimals((a, [b, y]) => plus(a, [-b, y])),
  mulf: onDecimals(([a, x], [b, y]) => [a * b, x + y]),
  divf: onDecimals(quotient),
  maxf: variadic(1, (args) => Math.max(...args.map(toFloat))),
  minf: variadic(1, (args) => Math.min(...args.map(toFloat))),
  floor: define([toFloat], Math.floor),
  ceil: define([toFloat], Math.ceil),
  round: {
    arity: [2, 3],
    call([value = null, places = null, threshold = 0.5]) {
      const factor = 10 ** Number(integer(places));
      const shifted = toFloat(value) * factor;
      return (shifted % 1 >= toFloat(threshold) ? Math.ceil(shifted) : Math.floor(shifted)) / factor;
    },
  },
};
