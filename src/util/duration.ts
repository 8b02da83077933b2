const MILLISECONDS: Readonly<Record<string, number>> = {
  ns: 1e-6,
  us: 1e-3,
  "\u00b5s": 1e-3,
  "\u03bcs": 1e-3,
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
};

/** Reads a duration as Go writes it (`1h30m`, `1.5s`, `0`) into milliseconds; undefined if it is not one. */
export function parseDuration(text: string): number | undefined {
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") return 0;
  const term = /(\d+(?:\.\d*)?|\.\d+)(ns|[u\u00b5\u03bcm]s|s|m|h)/y;
  let nanoseconds = 0;
  do {
    const [, amount, unit = ""] = term.exec(unsigned) ?? [];
    const size = MILLISECONDS[unit];
    if (size === undefined) return undefined;
    // Whole nanoseconds keep 1.1s from becoming 1100.0000000000002.
    nanoseconds += Math.round(Number(amount) * size * 1e6);
  } while (term.lastIndex < unsigned.length);
  if (nanoseconds > 2 ** 63) return undefined;
  return (text.startsWith("-") ? -nanoseconds : nanoseconds) / 1e6;
}

/** In the largest unit that leaves a whole number. */
export function formatDuration(ms: number): string {
  if (ms % 3_600_000 === 0) return `${ms / 3_600_000}h`;
  if (ms % 60_000 === 0) return `${ms / 60_000}m`;
  return ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;
}
