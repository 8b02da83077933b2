import type { ApplicationEntry, Snapshot, Update } from "../../gateway/snapshot.js";
import type { IssuedPair } from "../../http/tls/certificate-table.js";

/** An update in which each unchanged application is replaced by its index in the last snapshot. */
export interface PackedUpdate extends Omit<Update, "snapshot"> {
  readonly snapshot?: Omit<Snapshot, "applications"> & {
    readonly applications: readonly (ApplicationEntry | number)[];
  };
  /** Set if the snapshot's `files` are left out, because they are those of the last one. */
  readonly sameFiles?: true;
  /** The snapshot's `tls.issued`, packed as the applications are. */
  readonly issued?: readonly (IssuedPair | number)[] | undefined;
}

function packList<Item extends object>(list: readonly Item[], last: readonly Item[]): (Item | number)[] {
  const places = new Map(last.map((item, place) => [item, place]));
  return list.map((item) => places.get(item) ?? item);
}

function unpackList<Item extends object>(list: readonly (Item | number)[], last: readonly Item[]): Item[] {
  return list.map((item) => (typeof item === "number" ? (last[item] as Item) : item));
}

/** One end of a channel. An unchanged application is not sent again, and stays the same object at both ends. */
export class Packing {
  #last: readonly ApplicationEntry[] = [];
  #files: Snapshot["files"];
  #issued: readonly IssuedPair[] = [];

  pack({ snapshot, groups, mesh }: Update): PackedUpdate {
    if (!snapshot) return { groups, mesh };
    const applications = packList(snapshot.applications, this.#last);
    const issued = snapshot.tls?.issued && packList(snapshot.tls.issued, this.#issued);
    const sameFiles = (snapshot.files && snapshot.files === this.#files) || undefined;
    this.#last = snapshot.applications;
    this.#issued = snapshot.tls?.issued ?? [];
    this.#files = snapshot.files;
    const files = sameFiles ? undefined : snapshot.files;
    const tls = snapshot.tls && { ...snapshot.tls, issued: undefined };
    return { snapshot: { ...snapshot, applications, files, tls }, groups, mesh, sameFiles, issued };
  }

  unpack({ snapshot, groups, mesh, sameFiles, issued }: PackedUpdate): Update {
    if (!snapshot) return { groups, mesh };
    this.#last = unpackList(snapshot.applications, this.#last);
    this.#issued = unpackList(issued ?? [], this.#issued);
    if (!sameFiles) this.#files = snapshot.files;
    const tls = snapshot.tls && { ...snapshot.tls, issued: issued && this.#issued };
    return { snapshot: { ...snapshot, applications: this.#last, files: this.#files, tls }, groups, mesh };
  }
}
