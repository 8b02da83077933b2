import type { TableName } from "./shapes.js";

export interface RowChange {
  readonly table: TableName;
  readonly id: string;
  /** Undefined: deleted. */
  readonly row: unknown;
  undo(): void;
  publish(): void;
}

export interface TableHooks<Row> {
  /** Runs as soon as a row is loaded, set or rolled back, to keep derived data up to date. */
  changed?(id: string, before: Row | undefined, after: Row | undefined): void;
  /** Runs when a change is on disk, in the order of the changes. */
  committed(id: string, row: Row | undefined): void;
}

/** The rows as writers see them, including the changes that are not yet on disk. */
export class Table<Row> {
  readonly #name: TableName;
  readonly #hooks: TableHooks<Row>;
  readonly #record: (change: RowChange) => void;
  readonly #rows = new Map<string, Row>();

  constructor(
    name: TableName,
    stored: Iterable<{ id: string; row: Row }>,
    hooks: TableHooks<Row>,
    record: (change: RowChange) => void,
  ) {
    this.#name = name;
    this.#hooks = hooks;
    this.#record = record;
    for (const { id, row } of stored) this.#apply(id, row);
  }

  get rows(): ReadonlyMap<string, Row> {
    return this.#rows;
  }

  /** Call this only within `RegistryStorage.write`. An undefined row deletes. */
  set(id: string, row: Row | undefined): void {
    const before = this.#rows.get(id);
    if (before === row) return;
    this.#apply(id, row);
    this.#record({
      table: this.#name,
      id,
      row,
      undo: () => this.#apply(id, before),
      publish: () => this.#hooks.committed(id, row),
    });
  }

  #apply(id: string, row: Row | undefined): void {
    this.#hooks.changed?.(id, this.#rows.get(id), row);
    if (row === undefined) this.#rows.delete(id);
    else this.#rows.set(id, row);
  }
}
