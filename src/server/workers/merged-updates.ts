import type { Member, Snapshot, Update } from "../../gateway/snapshot.js";

/** Several updates as one, of a size that does not grow with their number. */
export class MergedUpdates {
  #snapshot: Snapshot | undefined;
  #mesh: Update["mesh"];
  readonly #groups = new Map<string, readonly Member[]>();
  readonly #fromNothing: boolean;

  /** `fromNothing`: the result is for a worker that knows no groups, and so need not hear of empty ones. */
  constructor({ fromNothing }: { fromNothing: boolean }) {
    this.#fromNothing = fromNothing;
  }

  add({ snapshot, groups, mesh }: Update): void {
    this.#mesh = mesh ?? this.#mesh;
    this.#snapshot = snapshot ?? this.#snapshot;
    for (const [group, members] of groups) {
      if (this.#fromNothing && members.length === 0) this.#groups.delete(group);
      else this.#groups.set(group, members);
    }
  }

  result(): Update {
    return { snapshot: this.#snapshot, groups: [...this.#groups], mesh: this.#mesh };
  }
}
