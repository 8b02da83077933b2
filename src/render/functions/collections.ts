import {
  type Functions,
  isList,
  isTrue,
  printf,
  Struct,
  sortedEntries,
  TypedMap,
  type Value,
} from "../../go-template/index.js";
import {
  anything,
  define,
  dictionary,
  integer,
  list,
  ownDictionary,
  string,
  wrongType,
} from "./arguments.js";
import { deeper } from "./json.js";
import { parseInteger } from "./numbers.js";

export const MAX_LOOP = 1_000_000n;

function pair(value: Value): { readonly record: Struct; readonly path: string[] } {
  if (!(value instanceof Struct) || typeof value.fields.Key !== "string") throw wrongType("KeyPair", value);
  return { record: value, path: value.fields.Key.split("/") };
}

function grouped(members: readonly (readonly [group: string, member: Value])[]): Value {
  const groups = new Map<string, Value[]>();
  for (const [name, member] of members) {
    const group = groups.get(name) ?? [];
    group.push(member);
    groups.set(name, group);
  }
  return new TypedMap([], groups);
}

function byKey(pairs: readonly Value[]): Value {
  return grouped(
    pairs.map(pair).flatMap(({ record, path: [top = "", ...rest] }) => {
      const Key = rest.join("/");
      return Key ? [[top, new Struct({ ...record.fields, Key }, record.options)] as const] : [];
    }),
  );
}

function byTag(services: readonly Value[]): Value {
  return grouped(
    services.flatMap((service) => {
      const tags = service instanceof Struct && service.field("Tags");
      if (!tags) throw wrongType("a service", service);
      return list(tags).map((tag) => [string(tag), service] as const);
    }),
  );
}

function fieldOf(service: Value, name: string): Value {
  const value = service instanceof Struct ? service.field(name) : undefined;
  if (value === undefined) throw wrongType("a service", service);
  return value;
}

function byMeta(keys: string, services: readonly Value[]): Value {
  const part = (service: Value, key: string): string => {
    const name = key.replace(/\|int$/, "");
    const value = string(dictionary(fieldOf(service, "ServiceMeta")).get(name) ?? "");
    return name === key ? value || `_no_${name}_` : printf("%05d", [parseInteger(value)]);
  };
  const groupOf = (service: Value): string =>
    keys
      .split(",")
      .map((key) => part(service, key))
      .join("_")
      .replace(/[^\w-]/gu, "_");
  return grouped(services.map((service) => [groupOf(service), service]));
}

function explode(entries: readonly (readonly [key: string, value: Value])[]): Value {
  const root = new Map<string, Value>();
  for (const [key, value] of entries) {
    const path = key.split("/");
    let folder = root;
    for (const name of path.slice(0, -1)) {
      const inner = folder.get(name) ?? new Map<string, Value>();
      if (!(inner instanceof Map)) throw new Error(`"${name}" in "${key}" is both a key and a folder`);
      folder.set(name, inner);
      folder = ownDictionary(inner);
    }
    const name = path.at(-1);
    if (name) folder.set(name, value);
  }
  return root;
}

/** Merges into `target`, at every depth. Without `override`, only what is absent or empty there is replaced. */
export function merge(
  target: Map<string, Value>,
  source: Map<string, Value>,
  override: boolean,
  depth = 0,
): Map<string, Value> {
  for (const [key, value] of source) {
    const old = target.get(key) ?? null;
    if (old instanceof Map && value instanceof Map) {
      if (old !== value)
        target.set(key, merge(old.constructor === Map ? old : new Map(old), value, override, deeper(depth)));
    } else if (override || (value !== null && !isTrue(old))) target.set(key, value);
  }
  return target;
}

function has(haystack: Value, needle: Value): boolean {
  if (typeof haystack === "string") return typeof needle === "string" && haystack.includes(needle);
  return isList(haystack) && haystack.includes(needle);
}

function loop(args: readonly Value[]): Value {
  const bounds = args.map((bound) => (typeof bound === "string" ? parseInteger(bound) : integer(bound)));
  const [from = 0n, to = 0n] = bounds.length === 1 ? [0n, ...bounds] : bounds;
  if (to - from > MAX_LOOP) throw new Error(`a loop has at most ${MAX_LOOP} rounds, not ${to - from}`);
  return Array.from({ length: Number(to - from) }, (_, at) => from + BigInt(at));
}

/** Puts a list into a set first, so that looking for many values takes linear time. */
function finderIn(haystack: Value): (needle: Value) => boolean {
  if (!isList(haystack)) return (needle) => has(haystack, needle);
  const members = new Set(haystack);
  return (needle) => members.has(needle);
}

const all = (needles: readonly Value[], haystack: Value): boolean => needles.every(finderIn(haystack));
const some = (needles: readonly Value[], haystack: Value): boolean => needles.some(finderIn(haystack));

export const collections: Functions = {
  byKey: define([list], byKey),
  byTag: define([list], byTag),
  byMeta: define([string, list], byMeta),
  byPort: define([list], (services) => grouped(services.map((one) => [String(fieldOf(one, "Port")), one]))),
  explode: define([list], (pairs) =>
    explode(pairs.map(pair).map(({ record, path }) => [path.join("/"), record.fields.Value ?? ""])),
  ),
  explodeMap: define([dictionary], (map) => explode(sortedEntries(map))),
  mergeMap: define([ownDictionary, dictionary], (target, source) => merge(target, source, false)),
  mergeMapWithOverride: define([ownDictionary, dictionary], (target, source) => merge(target, source, true)),
  in: define([anything, anything], has),
  contains: define([anything, anything], (needle, haystack) => has(haystack, needle)),
  containsAll: define([list, anything], all),
  containsAny: define([list, anything], some),
  containsNone: define([list, anything], (needles, haystack) => !some(needles, haystack)),
  containsNotAll: define([list, anything], (needles, haystack) => !all(needles, haystack)),
  loop: { arity: [1, 2], call: loop },
};
