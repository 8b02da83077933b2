import { BUCKETS_MS, type Counts } from "../../../gateway/metrics.js";

const KEPT_MS = 300_000;
/** A shorter step would make the rates jump about. */
const SHORTEST_STEP_MS = 1500;

/** The time since the point before: rates per second, and latencies in milliseconds unless it was idle. */
export interface Point {
  readonly at: number;
  readonly requests: number;
  readonly clientErrors: number;
  readonly serverErrors: number;
  readonly p50: number | undefined;
  readonly p95: number | undefined;
}

export const sum = (numbers: readonly number[]): number => numbers.reduce((total, each) => total + each, 0);

/** Interpolates within a bucket. What is slower than the last bound counts as that bound. */
function quantile(buckets: readonly number[], share: number): number | undefined {
  let rank = sum(buckets) * share;
  if (rank === 0) return undefined;
  for (const [index, upper] of BUCKETS_MS.entries()) {
    const [count, lower] = [buckets[index] ?? 0, BUCKETS_MS[index - 1] ?? 0];
    if (rank <= count) return lower + ((upper - lower) * rank) / count;
    rank -= count;
  }
  return BUCKETS_MS.at(-1);
}

const growth = (now: readonly number[], before: readonly number[]): number[] =>
  now.map((value, index) => Math.max(0, value - (before[index] ?? 0)));

/** The last minutes of all applications together, so that the plots are filled when the page opens. */
export class History {
  #points: Point[] = [];
  #last: { at: number; statuses: number[]; buckets: number[] };

  constructor(startedAt: number) {
    this.#last = { at: startedAt, statuses: [], buckets: [] };
  }

  get points(): readonly Point[] {
    return this.#points;
  }

  /** Takes the counts since the start; `at` is from a monotonic clock. */
  record({ statuses, total }: Counts, at: number): void {
    const last = this.#last;
    if (at - last.at < SHORTEST_STEP_MS) return;
    this.#last = { at, statuses: [...statuses], buckets: [...total.counts] };
    const rates = growth(statuses, last.statuses).map((count) => (count * 1000) / (at - last.at));
    const buckets = growth(total.counts, last.buckets);
    this.#points = this.#points.filter((point) => at - point.at <= KEPT_MS);
    this.#points.push({
      at,
      requests: sum(rates),
      clientErrors: rates[3] ?? 0,
      serverErrors: rates[4] ?? 0,
      p50: quantile(buckets, 0.5),
      p95: quantile(buckets, 0.95),
    });
  }
}
