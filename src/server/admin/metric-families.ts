import type { ServingStatus } from "../../control/data-plane.js";
import type { ControlReport } from "../../control/report.js";
import type { Counts } from "../../gateway/metrics.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { NOT_LOOKED_UP } from "../../gateway/upstream/peer.js";
import type { PoolStatus } from "../../gateway/upstream/pools.js";
import { by, type Family, histogram, label, single } from "./prometheus.js";

/** No series for a stage that an application lacks, or that has yet to do anything. */
const ifUsed = (counts: Readonly<Record<string, number>>): [string, number][] =>
  Object.values(counts).some((count) => count > 0) ? Object.entries(counts) : [];

const PER_APPLICATION: readonly (Omit<Family, "samples"> & {
  samplesOf(counts: Counts, application: string): string[];
})[] = [
  {
    name: "proxy_total_times_seconds",
    type: "histogram",
    help: "Time that a request spent in the gateway and its backend.",
    samplesOf: ({ total }, application) => histogram(total, application),
  },
  {
    name: "proxy_upstream_times_seconds",
    type: "histogram",
    help: "Time from the first attempt at a backend to the head of its answer.",
    samplesOf: ({ upstream }, application) => histogram(upstream, application),
  },
  {
    name: "proxy_errors",
    type: "counter",
    help: "Requests that failed in the gateway or at a backend.",
    samplesOf: ({ errors }, application) => by("reason", errors, application),
  },
  {
    name: "proxy_responses_total",
    type: "counter",
    help: "Answers by status class.",
    samplesOf: ({ statuses }, application) =>
      statuses.map((count, index) => `{${application},status="${index + 1}xx"} ${count}`),
  },
  {
    name: "proxy_refusals_total",
    type: "counter",
    help: "Requests that a guard of the gateway refused.",
    samplesOf: ({ refusals }, application) => by("reason", ifUsed(refusals), application),
  },
  {
    name: "cache_requests_total",
    type: "counter",
    help: "Answers by what the cache did.",
    samplesOf: ({ cache }, application) => by("outcome", ifUsed(cache), application),
  },
  {
    name: "split_requests_total",
    type: "counter",
    help: "Requests that were given to each part of a split.",
    samplesOf: ({ parts = [] }, application) =>
      by(
        "part",
        parts.map(([part, { requests }]) => [part, requests]),
        application,
      ),
  },
  {
    name: "split_errors_total",
    type: "counter",
    help: "Requests for which a part of a split failed, or answered with a 5xx.",
    samplesOf: ({ parts = [] }, application) =>
      by(
        "part",
        parts.map(([part, { errors }]) => [part, errors]),
        application,
      ),
  },
];

/** Yields one family at a time, since each may be long. */
export function* trafficFamilies(applications: ReadonlyMap<string, Counts>): Generator<Family> {
  const labelled = [...applications].map(([name, counts]) => [counts, label("application", name)] as const);
  for (const { samplesOf, ...family } of PER_APPLICATION) {
    yield { ...family, samples: labelled.flatMap((each) => samplesOf(...each)) };
  }
}

const backendLabels = (application: string, part: string | undefined): string =>
  label("application", application) + (part === undefined ? "" : `,${label("part", part)}`);

/** Each worker has its own view of health. For each backend, the view with the most failed instances counts. */
export function poolFamily(views: readonly (readonly PoolStatus[])[]): Family {
  const worst = new Map<string, { in: number; out: number }>();
  for (const [name, peers, part] of views.flat()) {
    const labels = backendLabels(name, part);
    // A host name is looked up on first use, and is left out until then, since its health is unknown.
    const judged = peers.filter(({ reason }) => reason !== NOT_LOOKED_UP);
    if (judged.length === 0 && peers.length > 0) continue;
    const out = judged.filter(({ state }) => state === "out").length;
    if (out > (worst.get(labels)?.out ?? -1)) worst.set(labels, { in: judged.length - out, out });
  }
  return {
    name: "backend_instances",
    type: "gauge",
    help: "Instances that get requests, and those that the gateway has taken out.",
    samples: [...worst].flatMap(([labels, states]) => by("state", Object.entries(states), labels)),
  };
}

function add(counts: Map<string, number>, key: string, amount: number): void {
  counts.set(key, (counts.get(key) ?? 0) + amount);
}

export function controlFamilies(entries: readonly ApplicationEntry[], report: ControlReport): Family[] {
  const { fileProblems, sources, clashes, registry } = report;
  const nameless = new Set(
    clashes.flatMap(({ kind, loser }) => (kind === "name" ? `${loser.source} ${loser.name}` : [])),
  );
  const named = entries.filter(({ source, name }) => !nameless.has(`${source.name} ${name}`));
  const routes = new Map(sources.map(({ name }) => [name, 0]));
  const refused = new Set(named.filter(({ origin }) => origin?.refusal).map(({ name }) => name));
  for (const entry of named) if (!refused.has(entry.name)) add(routes, entry.source.name, routeCount(entry));
  for (const { kind, loser } of clashes)
    if (kind === "route" && !refused.has(loser.name)) add(routes, loser.source, -1);
  const ofTags = sources.flatMap(({ name, tags }) => (tags ? { name, ...tags } : []));
  const faults = new Map([["file", fileProblems.length]]);
  for (const { name, problems, warnings } of sources) add(faults, name, problems.length + warnings.length);

  return [
    {
      name: "routes",
      type: "gauge",
      help: "Routes in force.",
      samples: by("source", [...routes]),
    },
    {
      name: "routes_refused",
      type: "gauge",
      help: "Routes that tags ask for, and that are not served.",
      samples: by(
        "source",
        ofTags.map(({ name, refused }) => [name, refused.length]),
      ),
    },
    {
      name: "tag_problems",
      type: "gauge",
      help: "Faults in tags, refused routes among them.",
      samples: ofTags.flatMap(({ name, refused, problems }) => {
        const warnings = problems.filter(({ severity }) => severity === "warning").length;
        const counts = { error: refused.length + problems.length - warnings, warning: warnings };
        return by("severity", Object.entries(counts), label("source", name));
      }),
    },
    {
      name: "config_problems",
      type: "gauge",
      help: "Faults in the configuration that have not been mended.",
      samples: by("kind", [
        ...faults,
        ["registry", registry?.problems.length ?? 0],
        ["clash", clashes.length],
      ]),
    },
    {
      name: "registry_up",
      type: "gauge",
      help: "Whether the registry answers the queries to the local datacenter.",
      samples: single(registry?.reachable === undefined ? undefined : Number(registry.reachable)),
    },
    {
      name: "registry_data_age_seconds",
      type: "gauge",
      help: "Time since the data from the registry was last known to be current.",
      samples: single(registry && Math.round(registry.ageMs) / 1000),
    },
    {
      name: "connect_certificate_expiry_timestamp_seconds",
      type: "gauge",
      help: "When the gateway's certificate in Consul Connect expires.",
      samples: single(registry?.leafExpiresAt && registry.leafExpiresAt / 1000),
    },
    {
      name: "registry_instances",
      type: "gauge",
      help: "Instances by their health in the registry.",
      samples: named
        .flatMap((entry) => entry.branches ?? entry)
        .flatMap(({ name, part, group }) => {
          const tally = group === undefined ? undefined : registry?.tallies.get(group);
          return tally ? by("state", Object.entries(tally), backendLabels(name, part)) : [];
        }),
    },
  ];
}

const routeCount = ({ application: { routing } }: ApplicationEntry): number =>
  [routing.host].flat().length * (routing.type === "pattern" ? Object.keys(routing.patterns).length : 1);

export function processFamilies(
  { connections, workers }: ServingStatus,
  refused: readonly (readonly [listener: string, count: number])[],
): Family[] {
  return [
    {
      name: "connections",
      type: "gauge",
      help: "Open connections of clients to the ports for proxied traffic.",
      samples: single(connections.open),
    },
    {
      name: "connections_limit",
      type: "gauge",
      help: "How many such connections the limit on file descriptors allows.",
      samples: single(connections.limit),
    },
    {
      name: "connections_refused_total",
      type: "counter",
      help: "Connections that were closed unserved, for want of room.",
      samples: by("listener", refused),
    },
    {
      name: "workers",
      type: "gauge",
      help: "Worker processes, by whether they answer the primary.",
      samples: workers
        ? by("state", [
            ["responsive", workers.responsive],
            ["unresponsive", workers.unresponsive],
          ])
        : [],
    },
    {
      name: "worker_failures_total",
      type: "counter",
      help: "Workers that died, or were killed for being stuck.",
      samples: single(workers?.failures),
    },
  ];
}

export function logFamily(drops: readonly (readonly [sink: string, count: number])[]): Family {
  const sums = new Map<string, number>();
  for (const [sink, count] of drops) sums.set(sink, (sums.get(sink) ?? 0) + count);
  return {
    name: "log_dropped_total",
    type: "counter",
    help: "Log lines that were dropped because their sink was slow or absent.",
    samples: by("sink", [...sums]),
  };
}
