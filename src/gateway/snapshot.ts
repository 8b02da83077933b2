import type { Application, Config } from "../config/schema.js";

/** In order of precedence. */
export type Source = "file" | "kv" | "discovery";

export interface ApplicationEntry {
  readonly name: string;
  readonly source: Source;
  readonly application: Application;
}

/** All that a worker needs to serve. Plain data: it crosses a process boundary as JSON. */
export interface Snapshot {
  readonly applications: readonly ApplicationEntry[];
  readonly proxy: Config["proxy"];
}
