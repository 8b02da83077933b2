import type { Fields } from "../../http/fields.js";
import type { Request } from "../../http/message.js";
import type { Authentication } from "../snapshot.js";
import { readCookie } from "./cookies.js";
import { tokenOfPair, tokenPairs } from "./query.js";

const BEARER = /^bearer(?:[ \t]+|$)/i;
const NOT_ASCII = /[\x80-\xff]/;

/** The cookies that hold a token, in the order in which they are read. */
export const tokenCookies = ({ storage }: Authentication): string[] => [
  ...new Set(["ACCESSTOKEN", "access_token", storage.name]),
];

/** Header values are bytes, and names of tokens are UTF-8. */
export const headerText = (value: string): string =>
  NOT_ASCII.test(value) ? Buffer.from(value, "latin1").toString() : value;

/** What follows the scheme, or undefined for another scheme. */
export function bearerOf(authorization: string): string | undefined {
  const scheme = BEARER.exec(authorization);
  return scheme ? headerText(authorization.slice(scheme[0].length)) : undefined;
}

function fromHeader(headers: Fields, name: string, read: typeof bearerOf): string | undefined {
  for (const { key, value } of headers.lines) {
    const token = key === name && read(value);
    if (token) return token;
  }
  return undefined;
}

/** The token in the first place that is not empty. Later places never get a say, even if that token is bad. */
export function readToken({ headers, target }: Request, cookies: readonly string[]): string | undefined {
  const bearer = fromHeader(headers, "authorization", bearerOf);
  if (bearer) return bearer;
  for (const name of cookies) {
    const token = readCookie(headers, name);
    if (token) return token;
  }
  return (
    fromHeader(headers, "x-jwt", headerText) ??
    fromHeader(headers, "x-access-token", headerText) ??
    tokenPairs(target).map(tokenOfPair).find(Boolean)
  );
}
