/** Credits that differ by less are equal, so that rounding never decides whose turn it is. */
const TOLERANCE = 1e-9;

export interface Contender {
  readonly weight: number;
  /** The requests that it is owed, or has had too many if negative. */
  credit: number;
}

/**
 * Smooth weighted round robin: each contender is credited its share of this request, and the one that is owed most
 * takes it. Credits count in requests and not in weights, so they stay right when the weights or the contenders change.
 * All weights must be above 0.
 */
export function takeTurn<T extends Contender>(contenders: readonly T[]): T | undefined {
  const total = contenders.reduce((sum, { weight }) => sum + weight, 0);
  let chosen: T | undefined;
  for (const contender of contenders) {
    contender.credit += contender.weight / total;
    if (!chosen || contender.credit > chosen.credit + TOLERANCE) chosen = contender;
  }
  if (chosen) chosen.credit--;
  return chosen;
}
