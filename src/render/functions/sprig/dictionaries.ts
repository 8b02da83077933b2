import {
  type Functions,
  isList,
  sortedEntries,
  type TemplateFunction,
  type Value,
} from "../../../go-template/index.js";
import { anything, define, dictionary, ownDictionary, string, variadic } from "../arguments.js";
import { MAX_LOOP, merge } from "../collections.js";
import { deeper } from "../json.js";
import { toText } from "./values.js";

function dict(args: readonly Value[]): Value {
  const map = new Map<string, Value>();
  for (let at = 0; at < args.length; at += 2)
    map.set(toText(args[at] ?? null), at + 1 < args.length ? (args[at + 1] ?? null) : "");
  return map;
}

function dig(args: readonly Value[]): Value {
  let value: Value | undefined = args.at(-1);
  for (const key of args.slice(0, -2)) if (value !== undefined) value = dictionary(value).get(string(key));
  return value === undefined ? (args.at(-2) ?? null) : value;
}

function deepCopy(root: Value): Value {
  let copied = 0;
  const copy = (value: Value, depth: number): Value => {
    if (++copied > MAX_LOOP) throw new Error(`a copy has at most ${MAX_LOOP} values`);
    if (isList(value)) return value.map((item) => copy(item, deeper(depth)));
    return value instanceof Map
      ? new Map(Array.from(value, ([key, item]) => [key, copy(item, deeper(depth))]))
      : value;
  };
  return copy(root, 0);
}

const selecting = (keeps: boolean): TemplateFunction =>
  variadic(
    1,
    ([map = null, ...keys]) => new Map([...dictionary(map)].filter(([key]) => keys.includes(key) === keeps)),
  );

const merging = (override: boolean): TemplateFunction =>
  variadic(1, ([target = null, ...sources]) =>
    sources
      .map(dictionary)
      .reduce((merged, source) => merge(merged, source, override), ownDictionary(target)),
  );

export const dictionaries: Functions = {
  dict: variadic(0, dict),
  get: define([dictionary, string], (map, key) => (map.has(key) ? (map.get(key) ?? null) : "")),
  set: define([ownDictionary, string, anything], (map, key, value) => map.set(key, value)),
  unset: define([ownDictionary, string], (map, key) => {
    map.delete(key);
    return map;
  }),
  hasKey: define([dictionary, string], (map, key) => map.has(key)),
  pluck: variadic(1, ([key = null, ...maps]) =>
    maps.map((map) => dictionary(map).get(string(key))).filter((value) => value !== undefined),
  ),
  dig: variadic(3, dig),
  // Go's order is random. A fixed one keeps the file from changing at each render.
  keys: variadic(0, (maps) => maps.flatMap((map) => sortedEntries(dictionary(map)).map(([key]) => key))),
  values: define([dictionary], (map) => sortedEntries(map).map(([, value]) => value)),
  pick: selecting(true),
  omit: selecting(false),
  merge: merging(false),
  mergeOverwrite: merging(true),
  deepCopy: define([anything], deepCopy),
};
