import { setImmediate as nextTurn } from "node:timers/promises";
import type { Config } from "../../config/schema.js";
import type { Snapshot } from "../../gateway/snapshot.js";
import { kvLayout } from "../../registry/kv-layout.js";
import type { Registry } from "../../registry/port.js";
import { CanaryTag } from "../../sources/canary-tag.js";
import type { TaggedServices } from "../../sources/instances.js";
import { SOURCES } from "../../sources/list.js";
import { servicesOf } from "../../sources/selector.js";
import type { Log } from "../../util/log.js";
import type { ExplainSubject, Running } from "../explain/subject.js";
import { SourceMerge } from "../merge.js";
import { CanaryReports } from "../registry/canary-reports.js";
import { FollowedServices } from "../registry/followed-services.js";
import { InstanceGroups } from "../registry/groups.js";
import { settingsOf } from "../snapshot.js";
import { CatalogReads } from "./read-catalog.js";

const READS_AT_ONCE = 8;

/** What the sources would log is in their reports too. */
const SILENT: Log = { debug() {}, info() {}, warn() {}, error() {} };

/** What a gateway that started now would make of the registry. */
export interface Survey extends ExplainSubject {
  readonly config: Config;
  readonly running: Running;
  readonly registry: string;
  readonly services: TaggedServices;
  readonly hasMesh: boolean;
  /** What could not be read. */
  readonly gaps: readonly string[];
  readonly canaryProblems: readonly string[];
}

interface SurveyOptions {
  readonly consulBase: string | undefined;
  /** The embedded registry has none. */
  readonly hasMesh: boolean;
}

/** Gives each service's instances to `services`, and tells whether there was any left to read. */
async function readNew(services: FollowedServices, reads: CatalogReads): Promise<boolean> {
  services.select();
  const queue = [...services.wanted].filter(([key]) => services.instancesOf(key) === undefined);
  const hasNew = queue.length > 0;
  const work = async (): Promise<void> => {
    for (let next = queue.pop(); next; next = queue.pop())
      services.update(next[0], await reads.instances(next[1]));
  };
  await Promise.all(Array.from({ length: READS_AT_ONCE }, work)).finally(() => queue.splice(0));
  return hasNew;
}

/** Runs the gateway's own sources on one reading of the registry. It binds nothing and writes nothing. */
export async function survey(
  config: Config,
  registry: Registry,
  { consulBase, hasMesh }: SurveyOptions,
): Promise<Survey> {
  const reads = new CatalogReads(registry, hasMesh);
  const list = await reads.services();
  const merge = new SourceMerge(SOURCES, { log: SILENT, consulBase, changed() {} });
  try {
    await merge.open();
    await merge.prepare(config);
    merge.configure(config);
    if (consulBase !== undefined) {
      const pairs = await reads.keys(kvLayout(consulBase).root);
      for (const { kv } of merge.running) kv?.update(pairs);
    }
    const services = new FollowedServices(merge.running, SILENT, () => {});
    services.list = list;
    services.updateReaders();
    await readNew(services, reads);

    const groups = new InstanceGroups((key) => services.instancesOf(key) ?? []);
    const canaryTag = CanaryTag.of(config);
    groups.readCanaries(canaryTag);
    let snapshot: Snapshot;
    // Only the routes tell which sidecars and datacenters are needed too.
    do {
      await nextTurn();
      const applications = merge.applications(true);
      const tcp = merge.tcpRoutes(config, applications);
      const users = [...applications, ...tcp];
      groups.use(users, config.zone);
      services.inMesh = users.flatMap(({ selector }) => (selector?.connect ? servicesOf(selector) : []));
      snapshot = {
        applications: applications.map(({ entry }) => entry),
        ...settingsOf(config, merge.overrides()),
        tcp: tcp.map(({ entry }) => entry),
      };
    } while (await readNew(services, reads));

    const canaries = canaryTag && new CanaryReports(canaryTag, SILENT);
    for (const [key, instances] of services.state().instances) canaries?.update(key, instances);
    const report = { fileProblems: [], clashes: [], sources: merge.report(), registry: undefined };
    const running: Running = {
      config,
      certificates: () => undefined,
      describeGroup: (group) => groups.describe(group),
      describePools: async () => [],
      report: () => report,
    };
    return {
      snapshot,
      config,
      running,
      registry: registry.name,
      services: list,
      hasMesh,
      gaps: [...reads.gaps],
      canaryProblems: canaries?.problems ?? [],
    };
  } finally {
    merge.close();
  }
}
