import { BUCKETS_MS, type Counts, type Histogram } from "../gateway/metrics.js";

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

interface Family {
  readonly name: string;
  readonly type: "counter" | "histogram";
  readonly help: string;
  /** One application's lines, without the family's name in front. */
  samples(counts: Counts, application: string): string[];
}

function label(name: string, value: string): string {
  return `${name}="${value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

function histogram({ counts, sumMs }: Histogram, labels: string): string[] {
  let seen = 0;
  const buckets = counts.map((count, index) => {
    const bound = BUCKETS_MS[index];
    seen += count;
    return `_bucket{${labels},le="${bound === undefined ? "+Inf" : bound / 1000}"} ${seen}`;
  });
  return [...buckets, `_sum{${labels}} ${sumMs / 1000}`, `_count{${labels}} ${seen}`];
}

const FAMILIES: readonly Family[] = [
  {
    name: "servicegateway_proxy_total_times_seconds",
    type: "histogram",
    help: "Time that a request spent in the gateway and its backend.",
    samples: (counts, application) => histogram(counts.total, application),
  },
  {
    name: "servicegateway_proxy_upstream_times_seconds",
    type: "histogram",
    help: "Time from the first attempt at a backend to the head of its answer.",
    samples: (counts, application) => histogram(counts.upstream, application),
  },
  {
    name: "servicegateway_proxy_errors",
    type: "counter",
    help: "Requests that failed in the gateway or at a backend.",
    samples: ({ errors }, application) =>
      errors.map(([reason, count]) => `{${application},${label("reason", reason)}} ${count}`),
  },
  {
    name: "servicegateway_proxy_responses_total",
    type: "counter",
    help: "Answers by status class.",
    samples: ({ statuses }, application) =>
      statuses.map((count, index) => `{${application},status="${index + 1}xx"} ${count}`),
  },
];

/** Prometheus's text format. Client libraries are of no help here: they cannot load summed histograms. */
export function renderMetrics(applications: ReadonlyMap<string, Counts>): string {
  const lines: string[] = [];
  for (const { name, type, help, samples } of FAMILIES) {
    lines.push(`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`);
    for (const [application, counts] of applications) {
      for (const sample of samples(counts, label("application", application))) lines.push(name + sample);
    }
  }
  return `${lines.join("\n")}\n`;
}
