// JavaScript's toFixed and toPrecision round halves up and stop at 100 digits. Go rounds the exact binary
// value half to even, at any precision, so the digits are worked out here.
import { type FormatSpec, pad, signOf } from "./spec.js";

/** The number 0.`digits` × 10^`point`, without trailing zeros. Zero has no digits, and its point is 1. */
interface Decimal {
  readonly digits: string;
  readonly point: number;
}

/** Returns undefined for a verb that floats do not have. */
export function formatFloat(value: number, spec: FormatSpec): string | undefined {
  if (!"vbeEfFgGxX".includes(spec.verb)) return undefined;
  const sign = signOf(value < 0 || Object.is(value, -0), spec);
  if (Number.isNaN(value)) return pad(`${sign}NaN`, spec, " ");
  if (!Number.isFinite(value)) return pad(`${sign || "+"}Inf`, spec, " ");
  let text = magnitude(Math.abs(value), spec);
  if (spec.sharp && spec.verb !== "b") text = keepPoint(text, spec);
  if ("EGX".includes(spec.verb)) text = text.toUpperCase();
  return spec.zero ? sign + text.padStart(spec.width - sign.length, "0") : pad(sign + text, spec);
}

function magnitude(value: number, { verb, precision }: FormatSpec): string {
  switch (verb.toLowerCase()) {
    case "b": {
      const [mantissa, exponent] = decompose(value);
      return `${mantissa}p${signed(exponent, 1)}`;
    }
    case "x":
      return hexadecimal(value, precision);
    case "e":
      return scientific(round(exact(value), (precision ?? 6) + 1), precision ?? 6);
    case "f": {
      const number = exact(value);
      return fixed(round(number, number.point + (precision ?? 6)), precision ?? 6);
    }
    default: {
      const significant = Math.max(precision ?? 6, 1);
      const number = precision === undefined ? shortest(value) : round(exact(value), significant);
      const { digits, point } = number;
      if (point < -3 || point > significant) return scientific(number, digits.length - 1);
      return fixed(number, Math.max(digits.length - point, 0));
    }
  }
}

/** The value as mantissa × 2^exponent (IEEE 754, binary64). */
function decompose(value: number): [mantissa: bigint, exponent: number] {
  const bits = new BigUint64Array(Float64Array.of(value).buffer)[0] ?? 0n;
  const biased = Number(bits >> 52n);
  const fraction = BigInt.asUintN(52, bits);
  return biased === 0 ? [fraction, -1074] : [fraction | (1n << 52n), biased - 1075];
}

function decimal(digits: string, point: number): Decimal {
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return { digits: digits.slice(0, end), point: end === 0 ? 1 : point };
}

function shortest(value: number): Decimal {
  const [mantissa = "", exponent] = value.toExponential().split("e");
  return decimal(mantissa.replace(".", ""), Number(exponent) + 1);
}

function exact(value: number): Decimal {
  const [mantissa, exponent] = decompose(value);
  const digits = String(exponent < 0 ? mantissa * 5n ** BigInt(-exponent) : mantissa << BigInt(exponent));
  return decimal(digits, digits.length + Math.min(exponent, 0));
}

function round(number: Decimal, keep: number): Decimal {
  if (keep >= number.digits.length) return number;
  if (keep < 0) return decimal("", 1);
  const kept = BigInt(number.digits.slice(0, keep));
  const rest = number.digits.slice(keep);
  const digits = String(rest > "5" || (rest === "5" && kept % 2n === 1n) ? kept + 1n : kept);
  return decimal(digits, number.point + digits.length - keep);
}

function signed(exponent: number, digits: number): string {
  return (exponent < 0 ? "-" : "+") + String(Math.abs(exponent)).padStart(digits, "0");
}

function withFraction(whole: string, fraction: string, places: number): string {
  return places > 0 ? `${whole}.${fraction.padEnd(places, "0")}` : whole;
}

function scientific({ digits, point }: Decimal, places: number): string {
  return `${withFraction(digits[0] ?? "0", digits.slice(1), places)}e${signed(point - 1, 2)}`;
}

function fixed({ digits, point }: Decimal, places: number): string {
  if (point <= 0) return withFraction("0", "0".repeat(-point) + digits, places);
  return withFraction(digits.slice(0, point).padEnd(point, "0"), digits.slice(point), places);
}

function hexadecimal(value: number, precision: number | undefined): string {
  if (value === 0) return `0x${withFraction("0", "", precision ?? 0)}p+00`;
  let [mantissa, exponent] = decompose(value);
  for (; mantissa < 1n << 52n; exponent--) mantissa <<= 1n;
  if (precision !== undefined && precision < 13) {
    const unit = 1n << BigInt(52 - 4 * precision);
    mantissa += unit / 2n - 1n + ((mantissa / unit) & 1n);
    mantissa -= mantissa % unit;
  }
  if (mantissa === 1n << 53n) exponent++;
  const fraction = mantissa.toString(16).slice(1).replace(/0+$/, "");
  return `0x${withFraction("1", fraction, precision ?? fraction.length)}p${signed(exponent + 52, 2)}`;
}

/** The `#` flag: always a point, and for `%g` and `%x` the trailing zeros too. */
function keepPoint(text: string, { verb, precision }: FormatSpec): string {
  const split = text.search(text.startsWith("0x") ? /p/ : /e|$/);
  const body = text.slice(0, split);
  const wanted = "vgGx".includes(verb) ? (precision ?? 6) : 0;
  const shown = body === "0" ? 1 : body.replace(".", "").replace(/^0+/, "").length;
  return `${body}${body.includes(".") ? "" : "."}${"0".repeat(Math.max(wanted - shown, 0))}${text.slice(split)}`;
}
