// The headers of W3C Trace Context.
import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import { checkedName, Field, trimBlanks } from "../../http/fields.js";

const TRACEPARENT = checkedName("traceparent");
const SAMPLED = 1;
/** Says that the trace's ID is random. It belongs to the ID, and so is passed on. Unknown flags are not. */
const RANDOM_ID = 2;

/** A later version may add fields after a dash. A comma means that the header came twice. */
const VALID_PARENT =
  /^(?:00(?=.{53}$)|(?!00|ff)[\da-f]{2})-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:-[^,]*)?$/;

export const isTraceparent = (value: string): boolean => VALID_PARENT.test(value);

/** For digits in lower case. Every request passes here, and `parseInt` takes several times as long. */
function hexValue(text: string, start: number, end: number): number {
  let value = 0;
  for (let at = start; at < end; at++) {
    const code = text.charCodeAt(at);
    value = value * 16 + (code & 0x0f) + 9 * (code >> 6);
  }
  return value;
}

export const traceIdOf = (traceparent: string): string => traceparent.slice(3, 35);
export const spanIdOf = (traceparent: string): string => traceparent.slice(36, 52);
export const flagsOf = (traceparent: string): number => hexValue(traceparent, 53, 55);
export const saysSampled = (traceparent: string): boolean => (flagsOf(traceparent) & SAMPLED) !== 0;

/** The random end of a trace's ID, as a number from 0 to just under 1. */
export const randomnessOf = (traceparent: string, at = 0): number =>
  hexValue(traceparent, at + 21, at + 28) / 2 ** 28;

const VALUE_AT = "traceparent: ".length;
const BLANK_LINE = `traceparent: 00-${"0".repeat(32)}-${"0".repeat(16)}-00\r\n`;
/** Where in a line each group of eight random digits begins: four for the trace's ID, and two for the span's. */
const GROUPS = [3, 11, 19, 27, 36, 44].map((at) => VALUE_AT + at);
const BATCH = 256;

const random = new Int32Array(BATCH * GROUPS.length);
const characters = Buffer.alloc(BATCH * BLANK_LINE.length, BLANK_LINE);
const view = new DataView(characters.buffer, characters.byteOffset, characters.length);
let batch = "";
let used = 0;

/** Turns the lower half of each of the four bytes into a hexadecimal digit, all at once. */
function fourDigits(word: number): number {
  const values = word & 0x0f0f0f0f;
  const isLetter = ((values + 0x06060606) >> 4) & 0x01010101;
  // In ASCII, "a" stands 39 places after the character that follows "9".
  return values + 0x30303030 + isLetter * 39;
}

function makeBatch(): string {
  randomFillSync(random);
  let taken = 0;
  for (let line = 0; line < view.byteLength; line += BLANK_LINE.length) {
    for (const group of GROUPS) {
      const word = random[taken++] as number;
      view.setInt32(line + group, fourDigits(word), true);
      view.setInt32(line + group + 4, fourDigits(word >> 4), true);
    }
  }
  return characters.toString("latin1");
}

/** The header of a new trace that is not sampled. Most requests need no more, so many are written out at once. */
export function newTraceLine(): Field {
  if (used === batch.length) {
    batch = makeBatch();
    used = 0;
  }
  const start = used;
  used += BLANK_LINE.length;
  return new Field(TRACEPARENT, batch.slice(start + VALUE_AT, used - 2), batch, start, used);
}

/** `randomnessOf` a line from `newTraceLine`. Its source is quicker to read than its value, which is a slice. */
export const randomnessOfNew = ({ source, start }: Field): number => randomnessOf(source, start + VALUE_AT);

/** The header of a new span in the same trace. */
export function nextSpanLine(traceparent: string, isSampled: boolean): Field {
  const flags = (flagsOf(traceparent) & RANDOM_ID) | (isSampled ? SAMPLED : 0);
  // Joining copies the IDs. As slices, they would keep their whole batch in memory for as long as the span waits.
  const value = ["00", traceIdOf(traceparent), spanIdOf(newTraceLine().value), `0${flags}`].join("-");
  return new Field(TRACEPARENT, value);
}

const MAX_STATE_MEMBERS = 32;
const STATE_MEMBER = /^[a-z\d][a-z\d_*/@-]{0,255}=[ -+\--<>-~]{1,256}$/;

/** One without members is allowed, but is not to be sent on. */
export function isTracestate(value: string): boolean {
  const members = value
    .split(",")
    .map((member) => trimBlanks(member))
    .filter(Boolean);
  if (members.length === 0 || members.length > MAX_STATE_MEMBERS) return false;
  return members.every((member) => STATE_MEMBER.test(member));
}
