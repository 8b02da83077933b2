import type { Application, Config } from "../config/schema.js";
import type { ApplicationEntry, SourceInfo } from "../gateway/snapshot.js";
import {
  infoOf,
  type RouteSource,
  type RunningSource,
  type SettingOverrides,
  type SourceHost,
  type SuppliedApplication,
} from "../sources/route-source.js";
import { forBackend, type Selector, selectorOf } from "../sources/selector.js";
import { formatTagProblem } from "../sources/tags/report.js";
import { withBranches } from "./branches.js";
import { groupOf } from "./registry/groups.js";
import { withoutReplaced } from "./replaced.js";
import type { SourceReport } from "./report.js";
import { type SideDoor, sideDoorsIn } from "./side-doors.js";
import { TcpPlaces } from "./tcp-places.js";
import { type MergedTcpRoute, mergeTcpRoute, tcpRoutesOf } from "./tcp-routes.js";

export interface MergedApplication {
  readonly entry: ApplicationEntry;
  /** Which instances make up `entry.group`. */
  readonly selector: Selector | undefined;
  /** The same for each of `entry.branches`. */
  readonly branches?: readonly MergedApplication[] | undefined;
}

interface MergeHost extends Omit<SourceHost, "changed"> {
  changed(source: RunningSource): void;
}

interface OpenedSource {
  readonly info: SourceInfo;
  readonly running: RunningSource;
  /** An unchanged application keeps its entry, so that it is neither sent to the workers nor compiled again. */
  readonly merged: WeakMap<Application, MergedApplication>;
}

/**
 * Gathers what the sources supply, and marks each application with its source's name, rank and trust.
 * Applications that clash are all kept: the route table picks the winner by rank.
 */
export class SourceMerge {
  readonly #sources: readonly RouteSource[];
  readonly #host: MergeHost;
  #opened: readonly OpenedSource[] = [];
  #opening: Promise<void> | undefined;
  /** Before the first configuration no application is given out, since it would be served without guards. */
  #configured = false;
  /** As of the last call of `applications`. No source can see them alone. */
  #sideDoors: readonly SideDoor[] = [];

  constructor(sources: readonly RouteSource[], host: MergeHost) {
    this.#sources = sources;
    this.#host = host;
  }

  get running(): RunningSource[] {
    return this.#opened.map(({ running }) => running);
  }

  /** Only the first call opens the sources. */
  open(): Promise<void> {
    this.#opening ??= Promise.all(this.#sources.map((source) => this.#open(source))).then((opened) => {
      this.#opened = opened.filter((source) => source !== undefined);
    });
    return this.#opening;
  }

  /** Between `open` and each `configure`. */
  async prepare(config: Config): Promise<void> {
    await Promise.all(this.running.map((source) => source.prepare?.(config)));
  }

  configure(config: Config): void {
    for (const source of this.running) source.configure(config);
    this.#configured = true;
  }

  /** Returns whether any source now needs other services. */
  catchUp(): boolean {
    return this.running.map((source) => source.catchUp?.()).includes(true);
  }

  /** Without a registry no application gets a group, and the name of a service is looked up in DNS. */
  applications(hasRegistry: boolean): MergedApplication[] {
    if (!this.#configured) return [];
    const lingering = new Set<ApplicationEntry>();
    const all = this.#opened.flatMap((source) =>
      source.running.applications().map((supplied) => {
        const merged = merge(source, supplied, hasRegistry);
        if (source.running.lingers?.(supplied.name)) lingering.add(merged.entry);
        return merged;
      }),
    );
    this.#sideDoors = sideDoorsIn(all.filter(({ entry }) => !lingering.has(entry)));
    return withoutReplaced(all, lingering);
  }

  /** The TCP routes of the file, and then those of the sources that fit beside them and beside `applications`. */
  tcpRoutes(
    config: Config,
    applications: readonly MergedApplication[],
    portOf?: (listener: string) => number | undefined,
  ): MergedTcpRoute[] {
    const routes = tcpRoutesOf(config, portOf);
    const places = new TcpPlaces(
      config,
      applications,
      routes.map(({ entry }) => entry),
    );
    for (const { info, running } of this.#opened.toSorted((a, b) => a.info.rank - b.info.rank)) {
      for (const supplied of running.tcpRoutes?.((route) => places.claim(route)) ?? []) {
        routes.push(mergeTcpRoute(config, info, supplied, portOf));
      }
    }
    return routes;
  }

  /** Where two sources override one setting, the one of lower rank wins. */
  overrides(): SettingOverrides {
    const all = this.#opened
      .filter(({ info }) => info.trust?.sharedSettings)
      .sort((a, b) => a.info.rank - b.info.rank)
      .flatMap(({ running }) => running.overrides?.() ?? []);
    return { quota: all.find((it) => it.quota)?.quota, caching: all.find((it) => it.caching)?.caching };
  }

  warnings(): string[] {
    const sideDoors = this.#sideDoors.map(({ problem }) => formatTagProblem(problem));
    return this.running.flatMap((source) => source.warnings?.() ?? []).concat(sideDoors);
  }

  /** Includes the sources that are off, so that their metrics are 0 and not missing. */
  report(): SourceReport[] {
    return this.#sources.map(({ name, title }) => {
      const running = this.#opened.find(({ info }) => info.name === name)?.running;
      const sideDoors = this.#sideDoors.flatMap(({ source, problem }) => (source === name ? problem : []));
      const tags = running?.tagReport?.();
      return {
        name,
        title,
        problems: running?.problems?.() ?? [],
        warnings: [...(running?.warnings?.() ?? []), ...sideDoors.map(formatTagProblem)],
        tags: tags && { ...tags, problems: [...tags.problems, ...sideDoors] },
      };
    });
  }

  close(): void {
    for (const source of this.running) source.close?.();
  }

  async #open(source: RouteSource): Promise<OpenedSource | undefined> {
    let running: RunningSource | undefined;
    const changed = (): void => {
      if (running && this.#configured) this.#host.changed(running);
    };
    running = await source.open({ ...this.#host, changed });
    return running && { info: infoOf(source), running, merged: new WeakMap() };
  }
}

function merge(source: OpenedSource, supplied: SuppliedApplication, hasRegistry: boolean): MergedApplication {
  const { name, application, selector: given, partServices, ...extras } = supplied;
  const selector = hasRegistry
    ? given
      ? forBackend(given, application.backend)
      : selectorOf(application)
    : undefined;
  const group = selector && !partServices ? groupOf(selector) : undefined;
  const known = source.merged.get(application);
  const selectorFor = (branch: Application, index: number): Selector | undefined => {
    if (partServices)
      return selector && forBackend({ ...selector, only: partServices[index] }, branch.backend);
    return hasRegistry ? selectorOf(branch) : undefined;
  };
  const groupFor = (branch: Application, index: number): string | undefined => {
    const found = selectorFor(branch, index);
    return found && groupOf(found);
  };
  const keepsGroups =
    known?.entry.branches?.every((each, index) => each.group === groupFor(each.application, index)) ?? true;
  if (known?.entry.name === name && known.entry.group === group && keepsGroups) return known;
  const entry = withBranches({ name, source: source.info, application, group, ...extras }, groupFor);
  const branches = entry.branches?.map((each, index) => ({
    entry: each,
    selector: selectorFor(each.application, index),
  }));
  const merged = { entry, selector, branches };
  source.merged.set(application, merged);
  return merged;
}
