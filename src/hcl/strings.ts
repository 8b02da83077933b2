import { HclError } from "./tree.js";

/** A string's value, and the offset after its end. */
type ScannedString = readonly [value: string, end: number];

const ESCAPES: Readonly<Record<string, string>> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
  "\\": "\\",
  '"': '"',
};
const BYTE = /\\(?:x([\da-fA-F]{2})|([0-3][0-7]{2}))/y;
const CODE_POINT = /\\(?:u([\da-fA-F]{4})|U([\da-fA-F]{8}))/y;
const PLAIN = /[^"\\$\n]+/y;
const OPENING = /<<(-?)([\p{L}\p{Nd}_]+)\r?\n/uy;

export function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

function scanEscape(text: string, start: number): ScannedString {
  const simple = ESCAPES[text[start + 1] ?? ""];
  if (simple) return [simple, start + 2];
  // Neighbouring bytes are decoded together, since several may make one character.
  const bytes: number[] = [];
  let at = start;
  for (let byte = matchAt(BYTE, text, at); byte; byte = matchAt(BYTE, text, at)) {
    bytes.push(Number.parseInt(byte[1] ?? byte[2] ?? "", byte[1] ? 16 : 8));
    at += byte[0].length;
  }
  if (bytes.length > 0) return [Buffer.from(bytes).toString(), at];
  const [written, short, long] = matchAt(CODE_POINT, text, start) ?? [];
  if (!written) throw new HclError(text, start, "unknown escape in the string; write a backslash as \\\\");
  const point = Number.parseInt(short ?? long ?? "", 16);
  if (point > 0x10ffff) throw new HclError(text, start, "there is no character with this number");
  const isSurrogate = point >= 0xd800 && point <= 0xdfff;
  return [isSurrogate ? "\ufffd" : String.fromCodePoint(point), start + written.length];
}

/** `${…}` stays as it is written, and may hold quotes and line breaks. */
function scanInterpolation(text: string, start: number): ScannedString {
  let depth = 0;
  for (let at = start + 1; at < text.length; at++) {
    if (text[at] === "{") depth++;
    if (text[at] === "}" && --depth === 0)
      return [text.slice(start, at + 1).replaceAll("\r\n", "\n"), at + 1];
  }
  throw new HclError(text, start, 'this interpolation is not closed with "}"');
}

export function scanQuoted(text: string, start: number): ScannedString {
  let value = "";
  let at = start + 1;
  while (text[at] !== '"') {
    if (at >= text.length || text[at] === "\n") {
      throw new HclError(text, start, "the string is not closed on its line; write a line break as \\n");
    }
    let piece: string;
    if (text[at] === "\\") [piece, at] = scanEscape(text, at);
    else if (text.startsWith("${", at)) [piece, at] = scanInterpolation(text, at);
    else {
      piece = matchAt(PLAIN, text, at)?.[0] ?? "$";
      at += piece.length;
    }
    value += piece;
  }
  return [value, at + 1];
}

/** In HCL 1, `<<-` removes the indentation of the closing marker, and only if every line has it. */
function unindent(lines: readonly string[], indent: string): readonly string[] {
  return lines.every((line) => line.startsWith(indent))
    ? lines.map((line) => line.slice(indent.length))
    : lines;
}

export function scanHeredoc(text: string, start: number): ScannedString {
  const [opening, dash, marker = ""] = matchAt(OPENING, text, start) ?? [];
  if (!opening) throw new HclError(text, start, "a heredoc starts with <<NAME or <<-NAME, and a line break");
  const lines: string[] = [];
  for (let at = start + opening.length; at < text.length; ) {
    const found = text.indexOf("\n", at);
    const end = found < 0 ? text.length : found;
    const line = text.slice(at, text[end - 1] === "\r" ? end - 1 : end);
    if (line.trimStart() === marker) {
      const indent = line.slice(0, -marker.length);
      return [(dash ? [...unindent(lines, indent), ""] : [...lines, indent]).join("\n"), end];
    }
    lines.push(line);
    at = end + 1;
  }
  throw new HclError(text, start, "the heredoc is not closed: its name must stand alone on a line");
}
