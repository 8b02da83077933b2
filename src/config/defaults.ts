/** Fills the top-level `defaults` into applications as they were written, before the schema adds its own defaults. */

import { headerKey } from "../http/fields.js";
import { type KeyLocation, keyOf } from "./normalize.js";
import type { Report } from "./problem.js";
import { wasAddedLater } from "./schema/later.js";
import { isMap } from "./schema/values.js";
import type { Schema } from "./shape.js";
import type { SyntaxNode } from "./syntax/tree.js";
import { membersOf } from "./warnings/rule.js";

/** A map of normalized data, and where it stands in the text that is being read, if it stands there. */
export interface Section {
  readonly data: Record<string, unknown>;
  readonly place?: KeyLocation | undefined;
}

function sectionAt(parent: Section | undefined, ...path: (string | number)[]): Section | undefined {
  let data: unknown = parent?.data;
  let place = parent?.place;
  for (const key of path) {
    data = Object.hasOwn(Object(data), key) ? Object(data)[key] : undefined;
    place = place?.members.get(key);
  }
  return isMap(data) ? { data, place } : undefined;
}

/** As `sectionAt`, but makes the section if it is not written. That needs a place too, to note what it inherits. */
function sectionMadeAt(parent: Section, key: string): Section | undefined {
  const { data, place } = parent;
  data[key] ??= {};
  if (place && !place.members.has(key)) {
    const unwritten = { key: keyOf(place.key, key), offset: place.offset, depth: place.depth + 1 };
    place.members.set(key, { ...unwritten, members: new Map() });
  }
  return sectionAt(parent, key);
}

/** Gives `own` the members of `defaults` that it lacks. Each is copied, since a later merge may change it. */
function fill(own: Section | undefined, defaults: Section | undefined, skip = (_key: string) => false): void {
  if (!own || !defaults) return;
  for (const [key, value] of Object.entries(defaults.data)) {
    if (Object.hasOwn(own.data, key) || skip(key)) continue;
    const member = { value: structuredClone(value), enumerable: true, writable: true, configurable: true };
    Object.defineProperty(own.data, key, member);
    if (own.place) own.place.inherited = (own.place.inherited ?? new Map()).set(key, placeOf(defaults, key));
  }
}

const placeOf = ({ place }: Section, key: string): KeyLocation | undefined => place?.members.get(key);

/**
 * Credentials in a URL are the backend's own, and so win over inherited ones. A backend that asks for the mesh
 * inherits no other TLS, and one with a URL does not inherit the mesh.
 */
function fillBackend(own: Section | undefined, defaults: Section | undefined): void {
  const urls = [own?.data.url, own?.data.urls].flat();
  const hasCredentials = urls.some((url) => /^\s*\w+:\/\/[^/]*@/.test(String(url)));
  fill(sectionAt(own, "timeouts"), sectionAt(defaults, "timeouts"));
  const contradicted = [
    ...(hasCredentials ? ["username", "password"] : []),
    ...(own?.data.connect === true ? ["scheme", "tls"] : []),
    ...(urls.some((url) => url !== undefined) ? ["connect"] : []),
  ];
  fill(own, defaults, (key) => contradicted.includes(key));
}

/** Backends read `X_User` as `X-User`, so the two are one header. */
const comparable = (name: unknown): string => headerKey(String(name).toLowerCase());

/** The rules for one direction merge name by name. What an application sets or removes, it decides alone. */
function fillHeaderRules(own: Section | undefined, defaults: Section | undefined): void {
  if (!own || !defaults) return;
  const listAt = ({ data }: Section): unknown[] => [data.remove ?? []].flat();
  const decided = [...listAt(own), ...membersOf(own.data.set)].map(comparable);
  for (const action of ["set", "add"]) {
    const inherited = sectionAt(defaults, action);
    if (!inherited) continue;
    const section = sectionMadeAt(own, action);
    const taken = [...decided, ...membersOf(own.data[action]).map(comparable)];
    fill(section, inherited, (name) => taken.includes(comparable(name)));
  }
  if (own.data.remove !== undefined) own.data.remove = [...new Set([...listAt(own), ...listAt(defaults)])];
  fill(own, defaults);
}

/** What an application says about who gets in, it means. So it inherits no key that would contradict that. */
function fillAuth(own: Section | undefined, defaults: Section | undefined): void {
  const { disable, require, basic, forward } = own?.data ?? {};
  const contradicted = [
    ...(disable === true ? ["basic", "forward", "require"] : []),
    ...(basic || forward ? ["require"] : []),
    ...(require ? ["disable"] : []),
  ];
  fill(own, defaults, (key) => contradicted.includes(key));
}

/** `auth`, `backend`, `routing` and `headers` merge member by member. Any other key of the application replaces. */
export function fillApplication(own: Section, defaults: Section): void {
  const both = (...path: string[]) => [sectionAt(own, ...path), sectionAt(defaults, ...path)] as const;
  fillAuth(...both("auth"));
  fill(...both("routing"), (key) => key === "host" && sectionAt(own, "routing")?.data.hostname !== undefined);
  fillBackend(...both("backend"));
  for (const part of membersOf(own.data.split)) {
    fillBackend(sectionAt(own, "split", part, "backend"), sectionAt(defaults, "backend"));
  }
  fillHeaderRules(...both("headers", "request"));
  fillHeaderRules(...both("headers", "response"));
  fill(...both("headers"));
  // Defaults give no application a backend or a route that it does not have.
  fill(own, defaults, (key) => key === "backend" || key === "routing");
}

/** Fills a whole file's `defaults` into its applications and into `discovery.defaults`. */
export function fillFile(file: Section): void {
  const defaults = sectionAt(file, "defaults");
  if (!defaults) return;
  for (const member of membersOf(file.data.applications)) {
    const application = sectionAt(file, "applications", member);
    if (application) fillApplication(application, defaults);
  }
  const discovery = sectionAt(file, "discovery");
  const own = discovery && sectionMadeAt(discovery, "defaults");
  if (!own) return;
  for (const key of ["backend", "routing"]) sectionMadeAt(own, key);
  fillApplication(own, defaults);
}

/**
 * Before `defaults` was a key, a YAML file with `authentication` could use that name to hold an anchor, and the
 * section was ignored. Applied to all applications, an `auth.disable` in it would open them. So it stays ignored,
 * unless it has a key that shows that it was written for this purpose.
 */
export function withoutAnchorHolder(
  file: SyntaxNode,
  applicationKeys: Readonly<Record<string, Schema>>,
  report: Report,
): SyntaxNode {
  if (file.kind !== "map") return file;
  const entryOf = (key: string) => file.entries.find(({ name }) => name.toLowerCase() === key);
  const holder = entryOf("defaults");
  if (holder?.value.kind !== "map" || !holder.value.hasAnchor || !entryOf("authentication")) return file;
  const schemas = holder.value.entries.flatMap(({ name }) =>
    Object.hasOwn(applicationKeys, name.toLowerCase()) ? (applicationKeys[name.toLowerCase()] ?? []) : [],
  );
  if (schemas.some(wasAddedLater)) return file;
  const message =
    "holds a YAML anchor, and so applies only where an alias names it; remove the anchor to apply it to all applications";
  report.add({ severity: "warning", key: "defaults", offset: holder.offset, message });
  return { ...file, entries: file.entries.filter((entry) => entry !== holder) };
}
