/** A star, or a test of one character. */
type GlobTerm = "*" | ((character: string) => boolean);

function termOf([written, negated, members]: RegExpMatchArray): GlobTerm {
  if (written === "*") return "*";
  if (written === "?") return () => true;
  if (members === undefined) return (character) => character === written.replace(/^\\(?=.)/s, "");
  const ranges = [...members.matchAll(/(.)(?:-(.))?/gsu)];
  return (character) =>
    ranges.some(([, low = "", high = low]) => character >= low && character <= high) !== Boolean(negated);
}

function matches(terms: readonly GlobTerm[], name: readonly string[]): boolean {
  let term = 0;
  // Only the last star ever needs to take more, which keeps the work at the product of the two lengths.
  let star = -1;
  let starEnd = 0;
  for (let at = 0; at < name.length; ) {
    const next = terms[term];
    if (next === "*") [star, starEnd] = [term++, at];
    else if (next?.(name[at] as string)) [term, at] = [term + 1, at + 1];
    else if (star < 0) return false;
    else [term, at] = [star + 1, ++starEnd];
  }
  return terms.slice(term).every((rest) => rest === "*");
}

/** Tests names against patterns with `*`, `?`, `[a-z]` and `[^a-z]`. */
export function anyGlob(patterns: readonly string[] = []): (name: string) => boolean {
  const all = patterns.map((pattern) => [...pattern.matchAll(/\[(\^?)([^\]]{1,256})\]|\\?./gsu)].map(termOf));
  return (name) => all.some((terms) => matches(terms, [...name]));
}
