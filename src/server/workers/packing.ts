import type { ApplicationEntry, Snapshot, Update } from "../../gateway/snapshot.js";

/** An update in which each unchanged application is replaced by its index in the last snapshot. */
export interface PackedUpdate extends Omit<Update, "snapshot"> {
  readonly snapshot?: Omit<Snapshot, "applications"> & {
    readonly applications: readonly (ApplicationEntry | number)[];
  };
}

/** One end of a channel. An unchanged application is not sent again, and stays the same object at both ends. */
export class Packing {
  #last: readonly ApplicationEntry[] = [];

  pack({ snapshot, groups }: Update): PackedUpdate {
    if (!snapshot) return { groups };
    const places = new Map(this.#last.map((entry, place) => [entry, place]));
    this.#last = snapshot.applications;
    const applications = this.#last.map((entry) => places.get(entry) ?? entry);
    return { snapshot: { ...snapshot, applications }, groups };
  }

  unpack({ snapshot, groups }: PackedUpdate): Update {
    if (!snapshot) return { groups };
    this.#last = snapshot.applications.map((entry) =>
      typeof entry === "number" ? (this.#last[entry] as ApplicationEntry) : entry,
    );
    return { snapshot: { ...snapshot, applications: this.#last }, groups };
  }
}
