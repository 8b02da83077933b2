import type { Answer } from "../../../gateway/exchange.js";
import { isStream, withTrailers } from "../../../http/body.js";
import { Fields } from "../../../http/fields.js";
import type { Cancellation } from "../../../http/message.js";
import { formatOf, MAX_DOCUMENT_BYTES } from "../../rewrite-links/document.js";
import { markChanged } from "../../rewrite-links/headers.js";
import { decode, type Reservation, readUpTo, readWhole } from "../login/read-body.js";
import type { Tokens } from "../tokens.js";
import { holdsJwt, holdsOurJwt, type JwtMarkers } from "./detect.js";
import { swapCookies, swapHeaders } from "./fields.js";
import { swapMembers } from "./json-members.js";
import { SwapError, type TokenSwapper } from "./swapper.js";

const MISPLACED = "it holds a JWT, but not in the place that it names";

/** Validators, and what some caches obey before `Cache-Control` (RFC 9213). */
const INVITES_REUSE = /^(?:etag|last-modified|expires|surrogate-control|x-accel-expires|.*cache-control)$/;

/** An answer of the provider that says it holds JWTs, and what it takes to read its body. */
export interface MarkedAnswer {
  readonly answer: Answer;
  readonly marks: JwtMarkers;
  readonly cancellation: Cancellation;
  readonly reservation: Reservation;
}

const namesBody = ({ wholeBody, members }: JwtMarkers): boolean => wholeBody || members.length > 0;

/** Changes the answer in place. If this rejects, nothing of the answer may be sent. */
export async function swapAnswer(marked: MarkedAnswer, swapper: TokenSwapper): Promise<void> {
  const { answer, marks, cancellation, reservation } = marked;
  const { headers } = answer;
  const marksBody = namesBody(marks);
  let text = marksBody ? await swapBody(await readPlain(marked), marks, swapper) : undefined;
  const inHeader = await swapHeaders(headers, marks.headers, swapper);
  const inCookie = await swapCookies(headers, marks.cookies, swapper);

  for (const [index, { name, value }] of headers.lines.entries()) {
    headers.lines[index] = Fields.line(name, swapper.replaceCopies(value));
  }
  const missed = (marks.headers.length > 0 && !inHeader) || (marks.cookies.length > 0 && !inCookie);
  const leaks = (): boolean => headers.lines.some(({ value }) => holdsJwt(value));
  if ((missed || !swapper.used) && leaks()) throw new SwapError(MISPLACED);

  if (!marksBody) {
    const unmarked = (await unmarkedText(answer, cancellation, reservation)) ?? "";
    if (!swapper.used && holdsJwt(unmarked)) throw new SwapError(MISPLACED);
    if (swapper.replaceCopies(unmarked) !== unmarked) text = unmarked;
  }
  if (text !== undefined) {
    replaceBody(answer, swapper.replaceCopies(text));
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
async function swapBody(bytes: Buffer, marks: JwtMarkers, swapper: TokenSwapper): Promise<string> {
  const text = bytes.toString("latin1");
  if (text.trim() === "") return text;
  if (marks.wholeBody) return swapper.tokenFor(bytes.toString().trim());
  const swapped = await swapMembers(bytes, marks.members, swapper);
  if (swapped === undefined && holdsJwt(text)) throw new SwapError(MISPLACED);
  return swapped ?? text;
}

/**
 * A body that no marker names may still hold the JWT, as that of a redirect does. Gives its text as latin1,
 * or undefined if it is no short text: downloads and streams must not wait or fail for a mere precaution.
 */
async function unmarkedText(
  answer: Answer,
  cancellation: Cancellation,
  reservation: Reservation,
): Promise<string | undefined> {
  const { status, headers, body: original } = answer;
  const isText = formatOf(headers) || /^text\/plain\b/i.test(headers.get("content-type") ?? "text/plain");
  if (status === 101 || !isText) return undefined;
  const { body, trailers } = await readUpTo(original, MAX_DOCUMENT_BYTES, cancellation, reservation);
  answer.body = isStream(body) ? body : withTrailers(body, trailers);
  if (isStream(body)) return undefined;
  return (await decode(body, headers, MAX_DOCUMENT_BYTES, reservation))?.toString("latin1");
}
