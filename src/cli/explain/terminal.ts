/** Controls could steer a terminal, and format characters reorder or hide what it shows. */
const UNSAFE = /[\p{Cc}\p{Cf}\u2028\u2029]/gu;
/** One long cell must not push every row's next column off the screen. */
const WIDEST_COLUMN = 48;

const escapeUnits = (character: string): string =>
  character.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);

export const safe = (text: string): string => text.replace(UNSAFE, escapeUnits);

export const asJson = (value: object): string =>
  `${JSON.stringify(value, null, 2).replace(UNSAFE, (found) => (found === "\n" ? found : escapeUnits(found)))}\n`;

/** Escaped cells in aligned columns. */
export function table(rows: readonly (readonly string[])[], indent = ""): string {
  const cells = rows.map((row) => row.map(safe));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [at, { length }] of row.entries()) {
      if (length <= WIDEST_COLUMN) widths[at] = Math.max(widths[at] ?? 0, length);
    }
  }
  const line = (row: string[]): string => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ");
  return cells.map((row) => `${indent}${line(row).trimEnd()}\n`).join("");
}

/** Nothing, if there are no rows. */
export const section = (title: string, rows: readonly (readonly string[])[]): string =>
  rows.length === 0 ? "" : `\n${title}\n${table(rows, "  ")}`;
