/** A JWT's `exp` may be any number, and stores take whole milliseconds of a bounded size. */
export const storableTime = (milliseconds: number): number =>
  Math.min(Math.max(Math.floor(milliseconds), 1), Number.MAX_SAFE_INTEGER);
