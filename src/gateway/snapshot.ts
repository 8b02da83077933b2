import type { Application, Config } from "../config/schema.js";
import type { TlsSecrets } from "../http/tls/terminator.js";
import type { OwnListener } from "../util/own-listeners.js";

export type Authentication = NonNullable<Config["authentication"]>;

/** In order of precedence. */
export type Source = "file" | "kv" | "discovery";

export interface ApplicationEntry {
  readonly name: string;
  readonly source: Source;
  readonly application: Application;
  /** The group of instances that serves it. Absent: its URLs, or its service's name in DNS. */
  readonly group?: string;
}

/** All that a route table is made of. */
export interface Snapshot {
  readonly applications: readonly ApplicationEntry[];
  readonly proxy: Config["proxy"];
  readonly authentication?: Authentication;
  /** The file's section. Numbers from KV win over its own. */
  readonly rateLimiting?: Config["rate_limiting"];
  /** From KV: what an application that enables caching has not said itself. */
  readonly cachingDefaults?: { readonly ttl?: number; readonly auto_flush?: boolean };
  /** Absent: the embedded store. */
  readonly redis?: Config["redis"];
  readonly logging?: Config["logging"];
  /** Where the gateway itself listens. Only the URLs of the file may lead there. */
  readonly ownListeners?: readonly OwnListener[];
  /** The value of `-ui-dir`. */
  readonly uiDir?: string;
  /** For the transports alone: it holds private keys. */
  readonly tls?: TlsSecrets;
}

/** What all applications share. */
export interface Settings extends Omit<Snapshot, "applications"> {
  readonly writerHeaders: readonly string[];
  /** The identity provider's own application. */
  readonly provider: ApplicationEntry | undefined;
}

/** A healthy instance from the registry. */
export interface Member {
  /** A name, or an IP address without brackets. */
  readonly address: string;
  readonly port: number;
  readonly weight: number;
  /** It gets requests only while no member of a lower tier can take them. */
  readonly tier: number;
  /** Given where the application's `backend.service` may not be this member's. */
  readonly service?: string;
}

/** A change to the data plane, made at one stroke. Plain data: it crosses a process boundary as JSON. */
export interface Update {
  /** Absent: the routes stay as they are. */
  readonly snapshot?: Snapshot;
  /** The groups that changed. One that has gone has no members. */
  readonly groups: readonly (readonly [group: string, members: readonly Member[]])[];
}
