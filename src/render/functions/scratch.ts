import { Struct, sortedEntries, type TemplateFunction, type Value } from "../../go-template/index.js";
import { anything, define, string } from "./arguments.js";

type ScratchMap = Map<string, Value>;

/** Gives "", so that an action which only stores prints nothing. */
function put(store: ScratchMap, key: string, value: Value, overwrite: boolean): string {
  if (overwrite || !store.has(key)) store.set(key, value);
  return "";
}

function mapIn(store: ScratchMap, name: string): ScratchMap {
  const map = store.get(name) ?? new Map<string, Value>();
  // A map of any other class is part of a record that other renders share, so it must not be changed.
  if (!(map instanceof Map) || map.constructor !== Map) throw new Error(`"${name}" is not a scratch map`);
  return map;
}

export function scratch(store: () => ScratchMap): TemplateFunction {
  const set = (overwrite: boolean) =>
    define([string, anything], (key, value) => put(store(), key, value, overwrite));
  const mapSet = (overwrite: boolean) =>
    define([string, string, anything], (name, key, value) => {
      const map = mapIn(store(), name);
      store().set(name, map);
      return put(map, key, value, overwrite);
    });
  const methods = {
    Key: define([string], (key) => store().has(key)),
    Get: define([string], (key) => store().get(key) ?? null),
    Set: set(true),
    SetX: set(false),
    MapSet: mapSet(true),
    MapSetX: mapSet(false),
    MapValues: define([string], (name) => sortedEntries(mapIn(store(), name)).map(([, value]) => value)),
  };
  const pad = new Struct({}, { name: "Scratch", methods });
  return define([], () => pad);
}
