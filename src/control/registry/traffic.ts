import type { MetricsSample } from "../../gateway/metrics.js";

/** How long a destination counts as having traffic after its last request. */
const BUSY_FOR_MS = 60_000;
/** A request weighs half as much after this time. */
const HALF_LIFE_MS = 10_000;
const SAMPLE_EVERY_MS = 500;
/** The workers are asked for the counts of this many applications a second at most, or counting would slow them. */
const APPLICATIONS_PER_SECOND = 1600;

export interface DestinationTraffic {
  readonly destination: string;
  /** Its requests, of which older ones count for less. */
  readonly load: number;
  /** Whether the latest sample has requests that no backend answered. */
  readonly failing: boolean;
}

/** Where the traffic goes. It is told by the workers' metrics, so that it adds nothing to a request. */
export class RecentTraffic {
  /** How long to wait before the next sample is asked for. */
  pauseMs = SAMPLE_EVERY_MS;
  readonly #destinationsOf: (application: string) => readonly string[];
  readonly #recent = new Map<string, { load: number; seenAt: number }>();

  /** Applications that lead to the same services share a destination. */
  constructor(destinationsOf: (application: string) => readonly string[]) {
    this.#destinationsOf = destinationsOf;
  }

  /** Takes what was counted since the last call, and gives every destination that has had requests of late. */
  add(sample: MetricsSample, now = performance.now()): DestinationTraffic[] {
    this.pauseMs = Math.max(SAMPLE_EVERY_MS, (1000 * sample.length) / APPLICATIONS_PER_SECOND);
    const faded = ({ load, seenAt }: { load: number; seenAt: number }): number =>
      seenAt === now ? load : load / 2 ** ((now - seenAt) / HALF_LIFE_MS);
    const failing = new Set<string>();
    for (const [application, { statuses, errors, tcp }] of sample) {
      const requests = statuses.reduce((sum, count) => sum + count, tcp?.connections ?? 0);
      const reasons = tcp ? Object.entries(tcp.errors) : errors;
      for (const destination of this.#destinationsOf(application)) {
        const before = this.#recent.get(destination);
        this.#recent.set(destination, { load: (before ? faded(before) : 0) + requests, seenAt: now });
        if (reasons.some(([reason]) => reason.startsWith("upstream_"))) failing.add(destination);
      }
    }
    for (const [destination, { seenAt }] of this.#recent) {
      if (now - seenAt > BUSY_FOR_MS) this.#recent.delete(destination);
    }
    return [...this.#recent].map(([destination, seen]) => ({
      destination,
      load: faded(seen),
      failing: failing.has(destination),
    }));
  }
}
