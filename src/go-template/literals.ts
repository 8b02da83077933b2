// The literal forms are those of the Go specification, under "Lexical elements".
import { fromBytes, toBytes } from "./bytes.js";
import { Complex } from "./value.js";

const INTEGER = /^(?:0x[\da-f]+|0o?[0-7]+|0b[01]+|0|[1-9]\d*)$/;
const DECIMAL = /^(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/;
const HEXADECIMAL = /^0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/;

export function parseNumber(text: string): bigint | number | Complex {
  const value = text.endsWith("i") ? complex(text.slice(0, -1)) : real(text);
  if (value === undefined) throw new Error(`illegal number syntax: ${text}`);
  if (typeof value === "bigint" && BigInt.asIntN(64, value) !== value)
    throw new Error(`${text} overflows int`);
  return value;
}

/** Drops the sign and the underscores, each of which must stand between digits or after a base prefix. */
function digitsOf(text: string): string {
  const digits = text.toLowerCase().replace(/^[+-]/, "");
  const separator = digits.startsWith("0x") ? /(?<=[\da-fx])_(?=[\da-f])/g : /(?<=[\dob])_(?=\d)/g;
  return digits.replace(separator, "");
}

function real(text: string): bigint | number | undefined {
  const digits = digitsOf(text);
  if (!INTEGER.test(digits)) return /[.ep]/.test(digits) ? float(text) : undefined;
  const magnitude = BigInt(digits.replace(/^0(?=\d)/, "0o"));
  return text.startsWith("-") ? -magnitude : magnitude;
}

function float(text: string): number | undefined {
  const digits = digitsOf(text);
  const magnitude = DECIMAL.test(digits) ? Number(digits) : hexadecimalFloat(digits);
  if (!Number.isFinite(magnitude)) return undefined;
  return text.startsWith("-") ? -magnitude : magnitude;
}

function hexadecimalFloat(digits: string): number {
  const match = HEXADECIMAL.exec(digits);
  if (!match) return Number.NaN;
  const [, whole, fraction = "", power] = match;
  const significant = `${whole}${fraction}`.replace(/^0+/, "");
  if (significant === "") return 0;
  // 64 digits are far more than a float can hold, and few enough not to overflow it.
  const kept = significant.slice(0, 64);
  const exponent = Number(power) + 4 * (significant.length - kept.length - fraction.length);
  // In two steps, because the power alone may be out of range when the product is not.
  const half = Math.trunc(exponent / 2);
  return Number(`0x${kept}`) * 2 ** half * 2 ** (exponent - half);
}

function complex(text: string): Complex | undefined {
  const split = text.search(/(?<=[^eEpP])[+-]/);
  const realPart = split < 0 ? 0 : float(text.slice(0, split));
  const imaginary = float(text.slice(Math.max(split, 0)));
  return realPart === undefined || imaginary === undefined ? undefined : new Complex(realPart, imaginary);
}

/** The letters that may follow a backslash, and the control characters they stand for. */
export const ESCAPE_LETTERS = "abfnrtv";
export const ESCAPED_CONTROLS = "\x07\b\f\n\r\t\v";

const PIECE = /[^\\]+|\\(?:x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[0-3][0-7]{2}|.)/gsu;

export function isCodePoint(code: number): boolean {
  return code >= 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
}

function escapedCode(sequence: string, quote: string): number {
  const letter = sequence.charAt(1);
  if (letter === "\\" || letter === quote) return letter.charCodeAt(0);
  if (ESCAPE_LETTERS.includes(letter)) return ESCAPED_CONTROLS.charCodeAt(ESCAPE_LETTERS.indexOf(letter));
  const octal = sequence.length === 4 && letter !== "x";
  const code = octal ? Number.parseInt(sequence.slice(1), 8) : Number.parseInt(sequence.slice(2), 16);
  if (!isCodePoint(code)) throw new Error(`invalid escape ${sequence}`);
  return code;
}

export function parseString(text: string): string {
  const body = text.slice(1, -1);
  if (text.startsWith("`")) return body.replaceAll("\r", "");
  if (!body.includes("\\")) return body;
  const pieces = Array.from(body.matchAll(PIECE), ([piece]) => {
    if (!piece.startsWith("\\")) return toBytes(piece);
    const code = escapedCode(piece, '"');
    return /^\\u/i.test(piece) ? Buffer.from(String.fromCodePoint(code)) : Buffer.of(code);
  });
  return fromBytes(Buffer.concat(pieces));
}

export function parseCharacter(text: string): bigint {
  const body = text.slice(1, -1);
  const escaped = body.startsWith("\\");
  const count = escaped ? body.match(PIECE)?.length : [...body].length;
  if (count !== 1) throw new Error(`malformed character constant: ${text}`);
  return BigInt(escaped ? escapedCode(body, "'") : (body.codePointAt(0) ?? 0));
}
