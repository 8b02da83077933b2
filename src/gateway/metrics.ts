/** Upper bounds of the latency buckets, in milliseconds. A last bucket takes all that is slower. */
export const BUCKETS_MS: readonly number[] = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

export const CACHE_OUTCOMES = ["hit", "miss", "pass", "purged"] as const;
export type CacheOutcome = (typeof CACHE_OUTCOMES)[number];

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
  readonly cache: Record<CacheOutcome, number>;
  /** By the reason that a guard gave. A backend's refusals are not among them. */
  readonly refusals: Record<string, number>;
  /** The backend's 404s for a path in which the application's prefix stands twice. */
  doubledPrefixes: number;
}

/** What was counted since the sample before. Idle applications are left out, and a name may come twice. */
export type MetricsSample = readonly (readonly [application: string, counts: Counts])[];

export function emptyCounts(): Counts {
  const histogram = (): Histogram => ({ counts: new Array(BUCKETS_MS.length + 1).fill(0), sumMs: 0 });
  return {
    statuses: [0, 0, 0, 0, 0],
    total: histogram(),
    upstream: histogram(),
    errors: [],
    cache: { hit: 0, miss: 0, pass: 0, purged: 0 },
    // The series of these two start together, and dashboards rely on that. Any other starts with its first refusal.
    refusals: { not_authenticated: 0, rate_limited: 0 },
    doubledPrefixes: 0,
  };
}

export function addErrors(counts: Counts, reason: string, amount: number): void {
  const entry = counts.errors.find(([known]) => known === reason);
  if (entry) entry[1] += amount;
  else counts.errors.push([reason, amount]);
}

export function addRefusals({ refusals }: Counts, reason: string, amount: number): void {
  refusals[reason] = (refusals[reason] ?? 0) + amount;
}

function record(histogram: Histogram, ms: number): void {
  let bucket = 0;
  while (bucket < BUCKETS_MS.length && ms > (BUCKETS_MS[bucket] as number)) bucket++;
  (histogram.counts[bucket] as number)++;
  histogram.sumMs += ms;
}

export class ApplicationMetrics {
  readonly #name: string;
  readonly #active: ApplicationMetrics[];
  /** Made on first use, so that an idle application costs next to nothing. */
  #counts: Counts | undefined;

  /** It is in `active` for as long as it has counts. */
  constructor(name: string, active: ApplicationMetrics[]) {
    this.#name = name;
    this.#active = active;
  }

  observe(status: number, totalMs: number, upstreamMs: number | undefined): void {
    const counts = this.#counts ?? this.#begin();
    // RFC 9110 §15: a status above 599 is treated as a server error.
    (counts.statuses[status >= 100 && status < 500 ? Math.trunc(status / 100) - 1 : 4] as number)++;
    record(counts.total, totalMs);
    if (upstreamMs !== undefined) record(counts.upstream, upstreamMs);
  }

  countError(reason: string): void {
    addErrors(this.#counts ?? this.#begin(), reason, 1);
  }

  countCache(outcome: CacheOutcome): void {
    (this.#counts ?? this.#begin()).cache[outcome]++;
  }

  countRefusal(reason: string): void {
    addRefusals(this.#counts ?? this.#begin(), reason, 1);
  }

  countDoubledPrefix(): void {
    (this.#counts ?? this.#begin()).doubledPrefixes++;
  }

  take(): MetricsSample[number] {
    const counts = this.#counts ?? emptyCounts();
    this.#counts = undefined;
    return [this.#name, counts];
  }

  #begin(): Counts {
    this.#counts = emptyCounts();
    this.#active.push(this);
    return this.#counts;
  }
}

/** One worker's counters. The primary takes them away and keeps the totals, which so outlive any worker. */
export class Metrics {
  /** Only those with something to tell, so an application that has gone leaves nothing behind. */
  readonly #active: ApplicationMetrics[] = [];

  application(name: string): ApplicationMetrics {
    return new ApplicationMetrics(name, this.#active);
  }

  /** Returns what was counted, and starts again from zero. */
  take(): MetricsSample {
    return this.#active.splice(0).map((metrics) => metrics.take());
  }
}
