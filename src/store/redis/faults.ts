import type { Redis as Settings } from "../../config/schema/redis.js";
import { messageOf } from "../../util/log.js";

/** The name of an unused key and channel. Writing to them tests whether Redis accepts writes. */
export const PROBE = "servicegateway:probe";

export const nameOf = ({ sentinel, address }: Settings): string =>
  sentinel ? `Redis master "${sentinel.master}"` : `Redis at ${address}`;

/** Redis answered, with an error. */
const isReply = (error: unknown): boolean => error instanceof Error && error.name === "ReplyError";

export const isWrongType = (error: unknown): boolean => messageOf(error).startsWith("WRONGTYPE");

export const isReadOnly = (error: unknown): boolean => /\bREADONLY\b/.test(messageOf(error));

/** Whether an error makes the whole connection unusable, rather than refusing one command. */
export const endsConnection = (error: unknown): boolean =>
  !isReply(error) || isReadOnly(error) || /^(NOAUTH|LOADING|MASTERDOWN|BUSY)\b/.test(messageOf(error));

/** A handler for `catch`. An ACL or a full disk may refuse a probe, which still shows that Redis answers. */
export function ignoreRefusal(error: unknown): undefined {
  if (endsConnection(error)) throw error;
}

export function reasonOf(error: unknown): string {
  // A host with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError) return reasonOf(error.errors[0]);
  // Redis repeats the arguments of a command that it does not know, and those may be secrets.
  const reason = messageOf(error).replace(/,? with args beginning with.*/s, "");
  return /^(WRONGPASS|NOAUTH)/.test(reason) ? `check redis.username and redis.password: ${reason}` : reason;
}
