/** Insertions, deletions, replacements and swaps of neighbours each count as one edit. */
function withinEdits(a: string, b: string, edits: number): boolean {
  if (Math.abs(a.length - b.length) > edits) return false;
  if (a === b) return true;
  if (a[0] === b[0]) return withinEdits(a.slice(1), b.slice(1), edits);
  if (edits === 0) return false;
  return (
    withinEdits(a.slice(1), b, edits - 1) ||
    withinEdits(a, b.slice(1), edits - 1) ||
    withinEdits(a.slice(1), b.slice(1), edits - 1) ||
    (a[0] === b[1] && a[1] === b[0] && withinEdits(a.slice(2), b.slice(2), edits - 1))
  );
}

/** The nearest of the `known` words, if one is within two edits. */
export function suggest(word: string, known: readonly string[]): string | undefined {
  const within = (edits: number) => known.find((candidate) => withinEdits(word, candidate, edits));
  return within(0) ?? within(1) ?? within(2);
}
