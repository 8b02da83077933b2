const MAX_ROWS = 200;

/** As much of a table as is sent at once. */
export interface List<Row = object> {
  readonly rows: readonly Row[];
  /** How many rows fit the filter. */
  readonly matching: number;
  /** Why there are no rows, if they could not be had. */
  readonly unavailable?: string;
}

export const unavailable = (reason: string): List<never> => ({ rows: [], matching: 0, unavailable: reason });

/** By code unit, which is quick and the same in every locale. */
export const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** The first rows whose texts hold every word of `filter`, in any case. */
export function select<Row>(
  rows: readonly Row[],
  filter: string,
  textsOf: (row: Row) => unknown[],
): List<Row> {
  const words = filter.toLowerCase().match(/\S+/g);
  const fits = (text: string): boolean => words?.every((word) => text.includes(word)) ?? true;
  const matching = words ? rows.filter((row) => fits(textsOf(row).join(" ").toLowerCase())) : rows;
  return { rows: matching.slice(0, MAX_ROWS), matching: matching.length };
}
