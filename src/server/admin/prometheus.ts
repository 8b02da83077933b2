import { BUCKETS_MS, type Histogram } from "../../gateway/metrics.js";

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export interface Family {
  /** The name without the prefix that all metrics share. */
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  /** Its lines, without the family's name in front. */
  readonly samples: readonly string[];
}

export function label(name: string, value: string): string {
  return `${name}="${value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

/** One sample for each value of the label `name`, which follows the labels in `shared`. */
export function by(name: string, values: readonly (readonly [string, number])[], shared?: string): string[] {
  return values.map(([key, value]) => `{${shared ? `${shared},` : ""}${label(name, key)}} ${value}`);
}

/** The sample of a family without labels, if it has a value. */
export const single = (value: number | undefined): string[] => (value === undefined ? [] : [` ${value}`]);

export function histogram({ counts, sumMs }: Histogram, labels: string): string[] {
  let seen = 0;
  const buckets = counts.map((count, index) => {
    const bound = BUCKETS_MS[index];
    seen += count;
    return `_bucket{${labels},le="${bound === undefined ? "+Inf" : bound / 1000}"} ${seen}`;
  });
  return [...buckets, `_sum{${labels}} ${sumMs / 1000}`, `_count{${labels}} ${seen}`];
}

/** Prometheus's text format. Client libraries are of no help here: they cannot load summed histograms. */
export function render({ name, type, help, samples }: Family): string {
  const full = `servicegateway_${name}`;
  return `${[`# HELP ${full} ${help}\n# TYPE ${full} ${type}`, ...samples].join(`\n${full}`)}\n`;
}
