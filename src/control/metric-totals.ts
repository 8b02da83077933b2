import {
  addErrors,
  type Counts,
  emptyCounts,
  type Histogram,
  type MetricsSample,
} from "../gateway/metrics.js";

function addEach(totals: number[], amounts: readonly number[]): void {
  for (const [index, amount] of amounts.entries()) totals[index] = (totals[index] ?? 0) + amount;
}

function addHistogram(total: Histogram, part: Histogram): void {
  addEach(total.counts, part.counts);
  total.sumMs += part.sumMs;
}

/** All that was counted since the start, by application, over workers past and present. */
export class MetricTotals {
  readonly applications = new Map<string, Counts>();

  add(sample: MetricsSample): void {
    for (const [name, part] of sample) {
      const totals = this.applications.get(name) ?? emptyCounts();
      this.applications.set(name, totals);
      addEach(totals.statuses, part.statuses);
      addHistogram(totals.total, part.total);
      addHistogram(totals.upstream, part.upstream);
      for (const [reason, count] of part.errors) addErrors(totals, reason, count);
    }
  }
}
