/**
 * Backends are sloppier than RFC 9112 allows, and other proxies put up with it. What has only one reading is
 * brought into clean form here; the strict parser then reads the result, and refuses whatever is still wrong.
 */

import { isToken } from "../field-names.js";
import { trimBlanks } from "../fields.js";
import { answerHasBody } from "../semantics.js";

/** Allows several spaces, IIS's `401.1`, and a reason with no space before it. */
const STATUS_LINE = /^HTTP\/([12]\.\d) +(\d{3})(?!\d)(?:\.\d+)?(.*)$/s;
/** NUL and CR are left for the parser to refuse, since some readers end a value there and others do not. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the bytes that it looks for
const CONTROL = /[\x01-\x08\x0b\x0c\x0e-\x1f\x7f]/g;
/** A name that is one word or a second status line, but no token. No client could make use of its line. */
const USELESS_NAME = /^(?:[\x21-\x7e\x80-\xff]+$|HTTP\/\d)/;
const FRAMING_NAME = /^(?:content-length|transfer-encoding)$/i;
const LENGTH = /^0*(\d{1,15})$/;

type Line = readonly [name: string, value: string];

/** `text` is a head's lines, each with its line end. So is the result. */
export function repairHead(text: string, method: string): string {
  const [first = "", ...rest] = linesOf(text);
  const [, written, status, reason = ""] = STATUS_LINE.exec(first) ?? [];
  if (status === undefined) return text;

  const all = fieldsOf(rest);
  const fields = all.filter(isUseful);
  const lengths = membersOf(fields, "content-length").map((length) => LENGTH.exec(length)?.[1] ?? length);
  const codings = membersOf(fields, "transfer-encoding").filter(
    (coding) => coding !== "identity" && coding !== "",
  );
  let framing: Line[] = [
    ...[...new Set(lengths)].map((length): Line => ["Content-Length", length]),
    ...codings.map((coding): Line => ["Transfer-Encoding", coding]),
  ];
  // After a doubt about where this answer ends, the connection is not trusted with another.
  let doubtful = fields.length < all.length;
  if (!answerHasBody(method, Number(status)) && !isPlain(lengths, codings)) {
    framing = [];
    doubtful = true;
  }
  // RFC 9112, 6.1: HTTP/1.0 has no chunks, but a server that announces them sends them.
  const chunkedOnOld = written === "1.0" && codings.length > 0;
  const version = written === "1.0" && !chunkedOnOld ? "1.0" : "1.1";
  if (doubtful || chunkedOnOld) framing.push(["Connection", "close"]);

  const others = fields.filter(([name]) => !FRAMING_NAME.test(name));
  return `HTTP/${version} ${status} ${trimBlanks(reason)}\r\n${textOf(others)}${textOf(framing)}`;
}

/** RFC 9110, 6.5.1: trailers that concern framing mean nothing, so they are left out. */
export function repairTrailers(text: string): string {
  const fields = fieldsOf(linesOf(text)).filter(isUseful);
  return textOf(fields.filter(([name]) => !FRAMING_NAME.test(name)));
}

/** RFC 9112, 2.2: a recipient may take a bare LF for the end of a line. */
function linesOf(text: string): string[] {
  return text
    .replace(CONTROL, " ")
    .split(/\r{0,2}\n/)
    .slice(0, -1);
}

/** RFC 9112, 5.1 and 5.2: a proxy removes the blanks before a colon, and joins folded lines with a space. */
function fieldsOf(lines: readonly string[]): Line[] {
  const unfolded: string[][] = [];
  for (const line of lines) {
    const earlier = line[0] === " " || line[0] === "\t" ? unfolded.at(-1) : undefined;
    if (earlier) earlier.push(line);
    else unfolded.push([line]);
  }
  return unfolded.map((parts) => {
    const line = parts.map((part) => trimBlanks(part)).join(" ");
    const colon = line.includes(":") ? line.indexOf(":") : line.length;
    return [trimBlanks(line, 0, colon), trimBlanks(line, colon + 1)];
  });
}

const isUseful = ([name]: Line): boolean => isToken(name) || !USELESS_NAME.test(name);

function membersOf(fields: readonly Line[], key: string): string[] {
  const values = fields
    .filter(([name]) => name.toLowerCase() === key)
    .map(([, value]) => value.toLowerCase());
  // A backend that copies another answer's headers into its own repeats a line, and still means it once.
  return [...new Set(values)].flatMap((value) => value.split(",")).map((member) => trimBlanks(member));
}

/** Whether the framing fields say one thing that we understand. */
function isPlain(lengths: readonly string[], codings: readonly string[]): boolean {
  if (codings.length > 0) return lengths.length === 0 && codings.join() === "chunked";
  return lengths.every((length) => length === lengths[0] && LENGTH.test(length));
}

const textOf = (fields: readonly Line[]): string =>
  fields.map(([name, value]) => `${name}: ${value}\r\n`).join("");
