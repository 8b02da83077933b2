import { splitPair } from "../routing/query.js";
import { decodeValue } from "./cookies.js";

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

/** Every other byte stays. The `?` goes with the last pair. */
export function withoutPairs(target: string, unwanted: readonly string[]): string {
  const mark = target.indexOf("?");
  if (mark < 0 || unwanted.length === 0) return target;
  const dropped = new Set(unwanted);
  const pairs = target.slice(mark + 1).split("&");
  const kept = pairs.filter((pair) => !dropped.has(pair));
  return kept.length === 0 ? target.slice(0, mark) : target.slice(0, mark + 1) + kept.join("&");
}
