import { toBytes } from "../bytes.js";
import { canBackquote, quote } from "./quote.js";
import { type FormatSpec, pad } from "./spec.js";

/** Returns undefined for a verb that strings do not have. */
export function formatString(text: string, spec: FormatSpec): string | undefined {
  switch (spec.style === "syntax" ? "q" : spec.verb) {
    case "v":
    case "s":
      return pad(truncate(text, spec), spec);
    case "q": {
      const kept = truncate(text, spec);
      return pad(spec.sharp && canBackquote(kept) ? `\`${kept}\`` : quote(kept, '"', spec.plus), spec);
    }
    case "x":
      return pad(hexBytes(text, spec), spec);
    case "X":
      return pad(hexBytes(text, spec).toUpperCase(), spec);
    default:
      return undefined;
  }
}

function truncate(text: string, { precision }: FormatSpec): string {
  return precision === undefined ? text : [...text.slice(0, 2 * precision)].slice(0, precision).join("");
}

function hexBytes(text: string, { precision, sharp, space }: FormatSpec): string {
  const digits = toBytes(text.slice(0, precision && 2 * precision)).toString("hex", 0, precision);
  if (digits === "") return "";
  const prefix = sharp ? "0x" : "";
  return prefix + (space ? digits.replace(/..(?=.)/g, `$& ${prefix}`) : digits);
}
