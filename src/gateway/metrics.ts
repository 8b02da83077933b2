/** Upper bounds of the latency buckets, in milliseconds. A last bucket takes all that is slower. */
export const BUCKETS_MS: readonly number[] = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

export interface Histogram {
  /** Observations per bucket, not cumulative. */
  readonly counts: number[];
  sumMs: number;
}

/** What one application has counted. Plain data: it crosses a process boundary as JSON. */
export interface Counts {
  /** Answers by class, from 1xx to 5xx. */
  readonly statuses: number[];
  readonly total: Histogram;
  readonly upstream: Histogram;
  readonly errors: [reason: string, count: number][];
}

/** What was counted since the sample before. Idle applications are left out. */
export type MetricsSample = readonly (readonly [application: string, counts: Counts])[];

export function emptyCounts(): Counts {
  const histogram = (): Histogram => ({ counts: new Array(BUCKETS_MS.length + 1).fill(0), sumMs: 0 });
  return { statuses: [0, 0, 0, 0, 0], total: histogram(), upstream: histogram(), errors: [] };
}

export function addErrors(counts: Counts, reason: string, amount: number): void {
  const entry = counts.errors.find(([known]) => known === reason);
  if (entry) entry[1] += amount;
  else counts.errors.push([reason, amount]);
}

function record(histogram: Histogram, ms: number): void {
  let bucket = 0;
  while (bucket < BUCKETS_MS.length && ms > (BUCKETS_MS[bucket] as number)) bucket++;
  (histogram.counts[bucket] as number)++;
  histogram.sumMs += ms;
}

export class ApplicationMetrics {
  /** Made on first use, so that an idle application costs next to nothing. */
  #counts: Counts | undefined;

  observe(status: number, totalMs: number, upstreamMs: number | undefined): void {
    this.#counts ??= emptyCounts();
    const counts = this.#counts;
    // RFC 9110 §15: a status above 599 is treated as a server error.
    (counts.statuses[status >= 100 && status < 500 ? Math.trunc(status / 100) - 1 : 4] as number)++;
    record(counts.total, totalMs);
    if (upstreamMs !== undefined) record(counts.upstream, upstreamMs);
  }

  countError(reason: string): void {
    this.#counts ??= emptyCounts();
    addErrors(this.#counts, reason, 1);
  }

  take(): Counts | undefined {
    const counts = this.#counts;
    this.#counts = undefined;
    return counts;
  }
}

/** One worker's counters. The primary takes them away and keeps the totals, which so outlive any worker. */
export class Metrics {
  readonly #applications = new Map<string, ApplicationMetrics>();

  /** The same object for the same name, across snapshots. */
  application(name: string): ApplicationMetrics {
    let metrics = this.#applications.get(name);
    if (!metrics) {
      metrics = new ApplicationMetrics();
      this.#applications.set(name, metrics);
    }
    return metrics;
  }

  /** Returns what was counted, and starts again from zero. */
  take(): MetricsSample {
    const sample: [string, Counts][] = [];
    for (const [name, metrics] of this.#applications) {
      const counts = metrics.take();
      if (counts) sample.push([name, counts]);
    }
    return sample;
  }
}
