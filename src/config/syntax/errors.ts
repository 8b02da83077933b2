/** Common mistakes from editors and pasting. A parser fails on these, but cannot say what is wrong. */
const COMMON_MISTAKES: readonly (readonly [sign: RegExp, advice: string, language?: string])[] = [
  [/^ *\t/, "indent with spaces, not tabs", "YAML"],
  [/^\s*```/, "remove the Markdown fence"],
  [/^(<{7}|={7}|>{7})/, "resolve the merge conflict"],
  [/[\u00a0\u200b\u202f\ufeff]/, "this line holds a no-break or invisible space; type a plain one"],
];

export interface SyntaxProblem {
  readonly offset: number;
  readonly advice: string;
}

/** Describes the first syntax error of each line. Further errors on a line mostly follow from the first. */
export function describeSyntaxErrors(
  language: "JSON" | "YAML",
  text: string,
  faults: readonly SyntaxProblem[],
): SyntaxProblem[] {
  const described: SyntaxProblem[] = [];
  let lineEnd = -1;
  for (const { offset, advice } of faults.toSorted((a, b) => a.offset - b.offset).slice(0, 50)) {
    if (offset <= lineEnd) continue;
    const next = text.indexOf("\n", offset);
    lineEnd = next < 0 ? text.length : next;
    const line = text.slice(text.lastIndexOf("\n", offset - 1) + 1, lineEnd);
    const mistake = COMMON_MISTAKES.find(([sign, , only = language]) => only === language && sign.test(line));
    described.push({ offset, advice: `not valid ${language}: ${mistake?.[1] ?? advice}` });
  }
  return described;
}
