import { onTestFinished } from "vitest";
import { copyObject } from "../../src/config/syntax/object.js";
import { SourceMerge } from "../../src/control/merge.js";
import { keyOf, type RegisteredInstance } from "../../src/sources/instances.js";
import type { RouteSource } from "../../src/sources/route-source.js";
import { loadConfig } from "../../src/stages/config.js";
import { recordingLog } from "./log.js";

type Given = string[] | (Partial<RegisteredInstance> & { tags: string[] });

/** Runs sources without a gateway or a registry. */
export async function driveSources(sources: RouteSource[], written: object) {
  const { config, problems } = await loadConfig(copyObject(written));
  if (!config) throw new Error(JSON.stringify(problems));
  const counts = { changes: 0 };
  const host = { log: recordingLog().log, consulBase: undefined, changed: () => void counts.changes++ };
  const merge = new SourceMerge(sources, host);
  onTestFinished(() => merge.close());
  await merge.open();
  await merge.prepare(config);
  merge.configure(config);
  const entries = () => merge.applications(true).map(({ entry }) => entry);
  return {
    counts,
    entries,
    otherSelectors: () => merge.running.flatMap((source) => source.otherSelectors?.() ?? []),
    entry: (name: string) => entries().find((entry) => entry.name === name),
    tcp: () => merge.tcpRoutes(config, merge.applications(true)).map(({ entry }) => entry),
    /** Errors and then warnings, one a line. */
    problems() {
      merge.tcpRoutes(config, merge.applications(true));
      return merge
        .report()
        .flatMap(({ problems, warnings }) => [...problems, ...warnings])
        .join("\n");
    },
    /** Replaces the instances of a service. Each is given by its tags, or by more. */
    set(service: string, ...given: Given[]) {
      const instances = given.map((each, index) => ({
        service,
        id: `${service}-${index + 1}`,
        node: "n",
        address: "127.0.0.1",
        port: 80,
        health: "passing" as const,
        weight: 1,
        ...(Array.isArray(each) ? { tags: each } : each),
      }));
      for (const source of merge.running) source.catalog?.update(keyOf({ name: service }), instances);
    },
  };
}
