import { Fields } from "../../../http/fields.js";
import type { Answer, Visit } from "../../exchange.js";
import { MAX_DOCUMENT_BYTES } from "../../rewrite/document.js";
import { markChanged } from "../../rewrite/headers.js";
import { readWhole } from "../login/read-body.js";
import { decode } from "./decode.js";
import { type Exchanger, SwapError } from "./exchanger.js";
import { swapCookies, swapHeaders } from "./fields.js";
import { swapMembers } from "./json-members.js";
import { holdsJwt } from "./jwt-shape.js";
import type { Marks } from "./marks.js";
import { unmarkedText } from "./unmarked-text.js";

const MISPLACED = "it holds a JWT, but not in the place that it names";

/** Validators, and what some caches obey before `Cache-Control` (RFC 9213). */
const INVITES_REUSE = /^(?:etag|last-modified|expires|surrogate-control|x-accel-expires|.*cache-control)$/;

/** Changes the answer in place. If this rejects, nothing of the answer may be sent. */
export async function swapAnswer(
  visit: Visit,
  answer: Answer,
  marks: Marks,
  exchanger: Exchanger,
): Promise<void> {
  const { headers } = answer;
  const marksBody = marks.wholeBody || marks.members.length > 0;
  let text = marksBody ? await swapBody(await readPlain(visit, answer), marks, exchanger) : undefined;
  const inHeader = await swapHeaders(headers, marks.headers, exchanger);
  const inCookie = await swapCookies(headers, marks.cookies, exchanger);

  for (const [index, { name, value }] of headers.lines.entries()) {
    headers.lines[index] = Fields.line(name, exchanger.replaceCopies(value));
  }
  const missed = (marks.headers.length > 0 && !inHeader) || (marks.cookies.length > 0 && !inCookie);
  const leaks = (): boolean => headers.lines.some(({ value }) => holdsJwt(value));
  if ((missed || !exchanger.used) && leaks()) throw new SwapError(MISPLACED);

  if (!marksBody) {
    const unmarked = (await unmarkedText(answer, visit.cancellation)) ?? "";
    if (!exchanger.used && holdsJwt(unmarked)) throw new SwapError(MISPLACED);
    if (exchanger.replaceCopies(unmarked) !== unmarked) text = unmarked;
  }
  if (text !== undefined) {
    answer.body = Buffer.from(exchanger.replaceCopies(text), "latin1");
    markChanged(headers);
    headers.delete("content-encoding");
    if (marks.wholeBody) headers.set("Content-Type", "text/plain");
  }
  headers.deleteWhere(({ key }) => INVITES_REUSE.test(key));
  headers.append("Cache-Control", "no-store");
}

async function readPlain({ cancellation }: Visit, { status, headers, body }: Answer): Promise<Buffer> {
  if (status === 101 || status === 206) throw new SwapError("its body is not a whole document");
  const bytes = await readWhole(body, MAX_DOCUMENT_BYTES, cancellation);
  if (!bytes) throw new SwapError("its body is too large or broke off");
  const plain = await decode(bytes, headers, MAX_DOCUMENT_BYTES);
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
