import { toBytes } from "./spelling.js";

export const pairsOf = (query: string): string[] => (query === "" ? [] : query.split("&"));

export function splitPair(pair: string): [name: string, value: string] {
  const equals = pair.indexOf("=");
  return equals < 0 ? [pair, ""] : [pair.slice(0, equals), pair.slice(equals + 1)];
}

/**
 * The names that backends may read in a pair, as paths that end in `[`. ASP.NET ignores case. PHP stops at
 * NUL, skips leading spaces and turns `.`, spaces and a lone `[` into `_`. Many nest `a[b]` under `a`.
 */
function readings(pair: string): string[] {
  const [decoded = ""] = toBytes(splitPair(pair)[0].replaceAll("+", " ")).split("\0", 1);
  const name = decoded.trimStart().toLowerCase().replace(/[ .]/g, "_");
  const steps = name.split(/[[\]]/).filter((step) => step !== "");
  const nested = `${steps.join("[")}[`;
  return name.includes("[") ? [nested, `${name.replaceAll("[", "_")}[`] : [nested];
}

/** The query that the configuration sets, then the client's without what would override any of it. */
export function mergeQueries(fixed: string, client: string): string {
  if (client === "") return fixed;
  const taken = pairsOf(fixed).flatMap(readings);
  const isFree = (pair: string): boolean =>
    !readings(pair).some((name) => taken.some((other) => name.startsWith(other) || other.startsWith(name)));
  let merged = fixed;
  for (const pair of pairsOf(client)) {
    // Some backends also split at semicolons.
    const [first = "", ...others] = pair.split(";");
    if (isFree(pair) && isFree(first)) merged += `&${[first, ...others.filter(isFree)].join(";")}`;
  }
  return merged;
}
