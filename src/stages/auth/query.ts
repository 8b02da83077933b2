import { pairsOf, splitPair } from "../../gateway/routing/query.js";
import { decodeValue } from "./cookies.js";
import type { TokenCopies } from "./copies.js";

const PARAMETER = "access_token";
const NONE: readonly string[] = [];

export const tokenOfPair = (pair: string): string => decodeValue(splitPair(pair)[1].replaceAll("+", " "));

/** The `access_token=…` pairs in the query of a target or URL, as they are spelt. */
export function tokenPairs(target: string): readonly string[] {
  const mark = target.indexOf("?");
  if (mark < 0 || !(target.includes(PARAMETER, mark) || target.includes("%", mark))) return NONE;
  const pairs = target.slice(mark + 1).split("&");
  return pairs.filter((pair) => decodeValue(splitPair(pair)[0]) === PARAMETER);
}

/** The pairs in the query of a target or URL that hold a copy of a token. */
export function pairsWithCopies(target: string, copies: TokenCopies): readonly string[] {
  const mark = target.indexOf("?");
  if (mark < 0) return NONE;
  // The whole pair is tried too, since a token that stands alone reads as a name and its padding.
  return pairsOf(target.slice(mark + 1)).filter(
    (pair) => copies.foundIn(pair) || copies.foundIn(tokenOfPair(pair)),
  );
}

/** Every other byte stays. The `?` goes with the last pair. */
export function withoutPairs(target: string, unwanted: readonly string[]): string {
  const mark = target.indexOf("?");
  if (mark < 0 || unwanted.length === 0) return target;
  const dropped = new Set(unwanted);
  const pairs = target.slice(mark + 1).split("&");
  const kept = pairs.filter((pair) => !dropped.has(pair));
  return kept.length === 0 ? target.slice(0, mark) : target.slice(0, mark + 1) + kept.join("&");
}
