import { isCodePoint } from "../literals.js";
import { hex, isPrintable, quote } from "./quote.js";
import { type FormatSpec, pad, signOf } from "./spec.js";

/** Returns undefined for a verb that ints do not have. */
export function formatInteger(value: bigint, spec: FormatSpec): string | undefined {
  switch (spec.verb) {
    case "v":
    case "d":
      return inBase(value, 10, "", spec);
    case "b":
      return inBase(value, 2, "0b", spec);
    case "o":
    case "O":
      return inBase(value, 8, "0", spec);
    case "x":
      return inBase(value, 16, "0x", spec);
    case "X":
      return inBase(value, 16, "0x", spec).toUpperCase();
    case "c":
      return pad(characterOf(value) ?? "\ufffd", spec);
    case "q":
      return pad(quote(characterOf(value) ?? "\ufffd", "'", spec.plus), spec);
    case "U": {
      const code = hex(BigInt.asUintN(64, value), Math.max(4, spec.precision ?? 0)).toUpperCase();
      const character = characterOf(value) ?? "";
      return pad(`U+${code}${spec.sharp && isPrintable(character) ? ` '${character}'` : ""}`, spec, " ");
    }
    default:
      return undefined;
  }
}

function characterOf(value: bigint): string | undefined {
  return isCodePoint(Number(value)) ? String.fromCodePoint(Number(value)) : undefined;
}

function inBase(value: bigint, base: number, prefix: string, spec: FormatSpec): string {
  if (value === 0n && spec.precision === 0) return pad("", spec, " ");
  const sign = signOf(value < 0n, spec);
  const least = spec.precision ?? (spec.zero ? spec.width - sign.length : 0);
  let digits = (value < 0n ? -value : value).toString(base).padStart(least, "0");
  if (spec.sharp && !(base === 8 && digits.startsWith("0"))) digits = prefix + digits;
  return pad(sign + (spec.verb === "O" ? "0o" : "") + digits, spec, " ");
}
