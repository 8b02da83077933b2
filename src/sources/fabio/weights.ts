/**
 * Turns the weights of a pool's healthy instances into shares that add up to 1. An instance with a weight gets that
 * share, and those with 0 split the rest. Weights are scaled if they come to more than 1, or if nobody takes the rest.
 */
export function sharesOf(weights: readonly number[]): number[] {
  const fixed = weights.reduce((sum, weight) => sum + weight, 0);
  const unweighted = weights.filter((weight) => weight === 0).length;
  // Ten weights of 0.1 add up to slightly less than 1.
  if (unweighted === 0 || fixed > 1 - 1e-9) return weights.map((weight) => weight / fixed);
  return weights.map((weight) => weight || (1 - fixed) / unweighted);
}
