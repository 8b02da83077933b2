import type { Request } from "../../../http/message.js";
import type { Authentication } from "../../snapshot.js";
import { readCookies } from "../cookies.js";
import { bearerOf, headerText, tokenCookies } from "../credentials.js";
import { tokenOfPair, tokenPairs } from "../query.js";

/** The tokens in all places of a request, not only the first: after a logout, the next would take over. */
export function carriedTokens({ headers, target }: Request, settings: Authentication): string[] {
  const found = new Set([
    ...headers.all("authorization").map((value) => bearerOf(value) ?? ""),
    ...tokenCookies(settings).flatMap((name) => readCookies(headers, name)),
    ...[...headers.all("x-jwt"), ...headers.all("x-access-token")].map(headerText),
    ...tokenPairs(target).map(tokenOfPair),
  ]);
  found.delete("");
  return [...found];
}
