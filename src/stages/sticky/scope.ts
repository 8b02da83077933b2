/** What each application's cookie is called, and where browsers send it. */

import { createHash } from "node:crypto";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import type { StickyOptions } from "./config.js";

export interface StickyCookie extends StickyOptions {
  /** Its name, or its group's. */
  readonly application: string;
  readonly name: string;
  /** Without a trailing slash, and so empty for the root. */
  readonly path: string;
}

/** The leading segments of a path that clients spell in one way, and that can stand in a cookie's attribute. */
export const plainPath = (path: string): string => /^(?:\/[\w.~-]+(?=\/|$))*/.exec(path)?.[0] ?? "";

const pathOf = ({ application: { routing, sticky } }: ApplicationEntry): string =>
  plainPath(sticky?.path ?? (routing.type === "path" ? routing.path : ""));

const hasBackend = ({ application }: ApplicationEntry): boolean =>
  application.backend !== undefined || application.split !== undefined;

export function stickyCookieOf(entry: ApplicationEntry): StickyCookie | undefined {
  const { sticky } = entry.application;
  if (!sticky || !hasBackend(entry)) return undefined;
  const application = sticky.group ?? entry.name;
  const name =
    sticky.cookie ?? `sticky_${createHash("sha256").update(application).digest("hex").slice(0, 8)}`;
  return { ...sticky, application, name, path: /^__host-/i.test(name) ? "" : pathOf(entry) };
}

export const caches = (entry: ApplicationEntry): boolean =>
  entry.application.caching?.enabled === true && hasBackend(entry);

/** Empty unless an application caches, since each change of these names makes the workers compile all routes again. */
export function cookiesToDrop(entries: readonly ApplicationEntry[]): ReadonlySet<string> {
  return new Set(entries.some(caches) ? entries.flatMap((entry) => stickyCookieOf(entry)?.name ?? []) : []);
}
