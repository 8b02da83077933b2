import type { Value } from "../../go-template/index.js";
import {
  type Dependency,
  type DependencyData,
  type DependencyKind,
  type DependencyLookup,
  idOf,
} from "../dependency.js";

/** What a call of `writeToFile` asks for. */
export interface SideFile {
  readonly path: string;
  readonly text: string;
  readonly user: string;
  readonly group: string;
  readonly mode: number;
  readonly append: boolean;
}

/** The state of one render: what it has read, what it lacks, and its scratch space. */
export class RenderPass {
  readonly scratch = new Map<string, Value>();
  readonly sideFiles: SideFile[] = [];
  readonly #used = new Map<string, Dependency>();
  readonly #waiting = new Set<string>();
  readonly #lookup: DependencyLookup;

  constructor(lookup: DependencyLookup) {
    this.#lookup = lookup;
  }

  get complete(): boolean {
    return this.#waiting.size === 0;
  }

  get used(): Dependency[] {
    return [...this.#used.values()];
  }

  get waitingFor(): string[] {
    return [...this.#waiting];
  }

  /** Returns undefined if the data has not arrived yet. */
  read<K extends DependencyKind>(
    dependency: Dependency & { readonly kind: K },
  ): DependencyData[K] | undefined {
    this.#used.set(idOf(dependency), dependency);
    const found = this.#lookup(dependency);
    if (!found) this.waitFor(dependency);
    return found?.data as DependencyData[K] | undefined;
  }

  waitFor(dependency: Dependency): void {
    this.#waiting.add(idOf(dependency));
  }
}
