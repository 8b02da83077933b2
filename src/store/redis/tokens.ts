import type { Redis as Client } from "ioredis";
import { storableTime } from "../expiry.js";
import type { Store, TokenRecord } from "../port.js";
import { isWrongType } from "./faults.js";

const PREFIX = "token_";
/** The field with the exact list as JSON. It is present only if the field `applications` cannot express the list. */
const EXACT = "applications_json";
const FIELDS = ["jwt", "applications", EXACT];
const PAGE = 500;

// Other programs may have keys under the prefix. Only a hash with a `jwt` is a token.
const IS_TOKEN = `
local found = redis.pcall('HMGET', KEYS[1], 'jwt')
if found.err and not string.find(found.err, 'WRONGTYPE') then return found end
local isToken = found[1] and found[1] ~= ''`;

// Redis checks only a script's first write against `maxmemory`, so the first write must be one that takes memory. A
// script that fails is not rolled back, so each write must leave a complete record, and never a JWT without its list
// of applications.
const PUT = `${IS_TOKEN}
if not isToken and redis.call('PTTL', KEYS[1]) ~= -2 then return 'foreign' end
redis.call('HSET', KEYS[1], unpack(ARGV, 2))
if isToken then
  redis.call('DEL', KEYS[1])
  redis.call('HSET', KEYS[1], unpack(ARGV, 2))
end
local expiry = ARGV[1] ~= '' and redis.pcall('PEXPIREAT', KEYS[1], ARGV[1])
if type(expiry) == 'table' then
  redis.call('DEL', KEYS[1])
  return expiry
end
return isToken and 'replaced' or 'added'`;

const DELETE = `${IS_TOKEN}
if isToken then redis.call('DEL', KEYS[1]) end`;

/** `foreign`: the key is another program's, and was left alone. */
type PutOutcome = "added" | "replaced" | "foreign";

const canBeJoined = (name: string): boolean => name !== "" && !name.includes(";");

/**
 * Joins the names for the field `applications`, leaving out any that would be read back as other names. If none
 * remain, the result is ";", which means no application, because "" would mean all of them.
 */
const join = (names: readonly string[]): string =>
  names.length === 0 ? "" : names.filter(canBeJoined).join(";") || ";";

function split(joined: string, exact: string | null | undefined): readonly string[] {
  try {
    const names = exact ? (JSON.parse(exact) as string[]) : undefined;
    // Another program may have changed `applications` without the exact list. If the two differ, `applications`
    // wins.
    if (Array.isArray(names) && join(names) === joined) return names;
  } catch {
    // Not of our writing.
  }
  return joined === "" ? [] : joined.split(";");
}

function recordOf(token: string, [jwt, joined, exact]: (string | null)[]): TokenRecord | undefined {
  return jwt ? { token, jwt, applications: split(joined ?? "", exact) } : undefined;
}

export async function getToken(client: Client, token: string): Promise<TokenRecord | undefined> {
  try {
    return recordOf(token, await client.hmget(PREFIX + token, ...FIELDS));
  } catch (error) {
    if (isWrongType(error)) return undefined;
    throw error;
  }
}

export async function putToken(
  client: Client,
  record: TokenRecord,
  expiresAt: number | undefined,
): Promise<PutOutcome> {
  const { token, jwt, applications } = record;
  const fields = ["jwt", jwt, "token", token, "applications", join(applications)];
  if (!applications.every(canBeJoined)) fields.push(EXACT, JSON.stringify(applications));
  const expiry = expiresAt === undefined ? "" : storableTime(expiresAt);
  return (await client.eval(PUT, 1, PREFIX + token, expiry, ...fields)) as PutOutcome;
}

export async function deleteToken(client: Client, token: string): Promise<void> {
  await client.eval(DELETE, 1, PREFIX + token);
}

export async function listTokens(client: Client, from = "0"): ReturnType<Store["listTokens"]> {
  const [cursor, keys] = await client.scan(from, "MATCH", `${PREFIX}*`, "COUNT", PAGE);
  const replies = (await client.pipeline(keys.map((key) => ["hmget", key, ...FIELDS])).exec()) ?? [];
  const tokens = keys.flatMap((key, index) => {
    const [error, fields] = replies[index] ?? [];
    if (error && !isWrongType(error)) throw error;
    return error ? [] : (recordOf(key.slice(PREFIX.length), fields as (string | null)[]) ?? []);
  });
  return cursor === "0" ? { tokens } : { tokens, cursor };
}
