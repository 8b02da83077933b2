import type { Answer } from "../../../gateway/exchange.js";
import { Fields } from "../../../http/fields.js";
import type { Cancellation } from "../../../http/message.js";
import { MAX_DOCUMENT_BYTES } from "../../rewrite-links/document.js";
import { markChanged } from "../../rewrite-links/headers.js";
import { type Reservation, readWhole } from "../login/read-body.js";
import type { Tokens } from "../tokens.js";
import { decode } from "./decode.js";
import { type Exchanger, SwapError } from "./exchanger.js";
import { swapCookies, swapHeaders } from "./fields.js";
import { swapMembers } from "./json-members.js";
import { holdsJwt, holdsOurJwt } from "./jwt-shape.js";
import type { Marks } from "./marks.js";
import { unmarkedText } from "./unmarked-text.js";

const MISPLACED = "it holds a JWT, but not in the place that it names";

/** Validators, and what some caches obey before `Cache-Control` (RFC 9213). */
const INVITES_REUSE = /^(?:etag|last-modified|expires|surrogate-control|x-accel-expires|.*cache-control)$/;

/** An answer of the provider that says it holds JWTs, and what it takes to read its body. */
export interface MarkedAnswer {
  readonly answer: Answer;
  readonly marks: Marks;
  readonly cancellation: Cancellation;
  readonly reservation: Reservation;
}

const namesBody = ({ wholeBody, members }: Marks): boolean => wholeBody || members.length > 0;

/** Changes the answer in place. If this rejects, nothing of the answer may be sent. */
export async function swapAnswer(marked: MarkedAnswer, exchanger: Exchanger): Promise<void> {
  const { answer, marks, cancellation, reservation } = marked;
  const { headers } = answer;
  const marksBody = namesBody(marks);
  let text = marksBody ? await swapBody(await readPlain(marked), marks, exchanger) : undefined;
  const inHeader = await swapHeaders(headers, marks.headers, exchanger);
  const inCookie = await swapCookies(headers, marks.cookies, exchanger);

  for (const [index, { name, value }] of headers.lines.entries()) {
    headers.lines[index] = Fields.line(name, exchanger.replaceCopies(value));
  }
  const missed = (marks.headers.length > 0 && !inHeader) || (marks.cookies.length > 0 && !inCookie);
  const leaks = (): boolean => headers.lines.some(({ value }) => holdsJwt(value));
  if ((missed || !exchanger.used) && leaks()) throw new SwapError(MISPLACED);

  if (!marksBody) {
    const unmarked = (await unmarkedText(answer, cancellation, reservation)) ?? "";
    if (!exchanger.used && holdsJwt(unmarked)) throw new SwapError(MISPLACED);
    if (exchanger.replaceCopies(unmarked) !== unmarked) text = unmarked;
  }
  if (text !== undefined) {
    replaceBody(answer, exchanger.replaceCopies(text));
    if (marks.wholeBody) headers.set("Content-Type", "text/plain");
  }
  forbidReuse(headers);
}

/**
 * For a 202, by which the provider asks for a second factor. No token is issued, since it would let the user in
 * without that factor. A challenge passes as it is. If this rejects, nothing of the answer may be sent.
 */
export async function passChallenge(marked: MarkedAnswer, tokens: Tokens): Promise<void> {
  const { answer, marks, cancellation, reservation } = marked;
  const body = namesBody(marks) ? (await readPlain(marked)).toString("latin1") : undefined;
  const text = body ?? (await unmarkedText(answer, cancellation, reservation));
  const everything = [...answer.headers.lines.map(({ value }) => value), text].join("\n");
  if (await holdsOurJwt(everything, tokens)) throw new SwapError("it is a 202, and yet holds a user's JWT");
  if (body !== undefined) replaceBody(answer, body);
  forbidReuse(answer.headers);
}

function replaceBody(answer: Answer, latin1: string): void {
  answer.body = Buffer.from(latin1, "latin1");
  markChanged(answer.headers);
  answer.headers.delete("content-encoding");
}

function forbidReuse(headers: Fields): void {
  headers.deleteWhere(({ key }) => INVITES_REUSE.test(key));
  headers.append("Cache-Control", "no-store");
}

async function readPlain({ answer, cancellation, reservation }: MarkedAnswer): Promise<Buffer> {
  const { status, headers, body } = answer;
  if (status === 101 || status === 206) throw new SwapError("its body is not a whole document");
  const bytes = await readWhole(body, MAX_DOCUMENT_BYTES, cancellation, reservation);
  if (!bytes) throw new SwapError("its body is too large or broke off");
  const plain = await decode(bytes, headers, MAX_DOCUMENT_BYTES, reservation);
  if (!plain) throw new SwapError("its body cannot be decoded");
  return plain;
}

/** The new body, as latin1. */
async function swapBody(bytes: Buffer, marks: Marks, exchanger: Exchanger): Promise<string> {
  const text = bytes.toString("latin1");
  if (text.trim() === "") return text;
  if (marks.wholeBody) return exchanger.tokenFor(bytes.toString().trim());
  const swapped = await swapMembers(bytes, marks.members, exchanger);
  if (swapped === undefined && holdsJwt(text)) throw new SwapError(MISPLACED);
  return swapped ?? text;
}
