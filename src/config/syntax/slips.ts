/** Common mistakes from editors and pasting. A parser fails on these, but cannot say what is wrong. */
const SLIPS: readonly (readonly [sign: RegExp, mend: string, language?: string])[] = [
  [/^ *\t/, "indent with spaces, not tabs", "YAML"],
  [/^\s*```/, "remove the Markdown fence"],
  [/^(<{7}|={7}|>{7})/, "resolve the merge conflict"],
  [/[\u00a0\u200b\u202f\ufeff]/, "this line holds a no-break or invisible space; type a plain one"],
];

export interface Fault {
  readonly offset: number;
  readonly mend: string;
}

/** Describes the first syntax error of each line. Further errors on a line mostly follow from the first. */
export function describeFaults(language: "JSON" | "YAML", text: string, faults: readonly Fault[]): Fault[] {
  const described: Fault[] = [];
  let lineEnd = -1;
  for (const { offset, mend } of faults.toSorted((a, b) => a.offset - b.offset).slice(0, 50)) {
    if (offset <= lineEnd) continue;
    const next = text.indexOf("\n", offset);
    lineEnd = next < 0 ? text.length : next;
    const line = text.slice(text.lastIndexOf("\n", offset - 1) + 1, lineEnd);
    const slip = SLIPS.find(([sign, , only = language]) => only === language && sign.test(line));
    described.push({ offset, mend: `not valid ${language}: ${slip?.[1] ?? mend}` });
  }
  return described;
}
