/** Turns the text of tags into the keys of an application, led by its schema. */

import { z } from "zod";
import { isMap } from "../../config/schema/values.js";
import { inputOf, type Schema } from "../../config/shape.js";
import type { KeyFault } from "../tags/faults.js";

/** A dotted key as a tag has it, and its value. There is none in a tag without `=`. */
export type TagSetting = readonly [key: string, text?: string];

/** Where a dotted key leads. */
interface SettingPlace {
  readonly path: readonly string[];
  /** The forms that its value may have. None for an unknown key. */
  readonly forms: readonly Schema[];
  /** Whether the user chooses its name, as that of a header. */
  readonly isMember: boolean;
}

const MAX_STEPS = 16;
/** A comma in these is part of the value. A repeated tag gives a further line. */
const HEADER_VALUES = /^(?:headers\.\w+\.(?:set|add)|respond\.headers)\./;
const NUMBER = /^-?(?:0|[1-9]\d{0,14})(?:\.\d*[1-9])?$/;

function formsOf(wrapped: Schema): Schema[] {
  const schema = inputOf(wrapped);
  return schema instanceof z.ZodUnion ? schema.options.flatMap(formsOf) : [schema];
}

const objectIn = (forms: readonly Schema[]) => forms.find((form) => form instanceof z.ZodObject);

/** The name of a map's member takes all the dots that no key of its value needs. */
function memberNameIn(steps: readonly string[], forms: readonly Schema[]): number {
  if (forms[0] instanceof z.ZodUnknown) return 1;
  const endsInKey = Object.hasOwn(objectIn(forms)?.shape ?? {}, steps.at(-1)?.toLowerCase() ?? "");
  return endsInKey && steps.length > 1 ? steps.length - 1 : steps.length;
}

function placeOf(root: Schema, key: string): SettingPlace {
  const steps = key.split(".");
  const path: string[] = [];
  let forms = formsOf(root);
  let isMember = false;
  while (steps.length > 0 && forms.length > 0 && path.length < MAX_STEPS) {
    const map = forms.find((form) => form instanceof z.ZodRecord);
    isMember = map !== undefined || forms[0] instanceof z.ZodUnknown;
    if (map) forms = formsOf(map.valueType);
    const name = steps.splice(0, map ? memberNameIn(steps, forms) : 1).join(".");
    path.push(isMember ? name : name.toLowerCase());
    if (isMember) continue;
    const shape = objectIn(forms)?.shape ?? {};
    forms = Object.hasOwn(shape, name.toLowerCase()) ? formsOf(shape[name.toLowerCase()]) : [];
  }
  return { path, forms: steps.length > 0 ? [] : forms, isMember };
}

/** Numbers and durations stay text, which the schema reads as it does quoted text in the file. */
function valueAt({ path, forms, isMember }: SettingPlace, text: string): unknown {
  const word = text.toLowerCase();
  const flag = word === "true" || word === "false" ? word === "true" : undefined;
  if (forms[0] instanceof z.ZodUnknown) return flag ?? (NUMBER.test(text) ? Number(text) : text);
  if (HEADER_VALUES.test(path.join("."))) return [text];
  const takesFlag = forms.some((form) => form instanceof z.ZodBoolean || form instanceof z.ZodLiteral);
  if (flag !== undefined && takesFlag && !isMember) return flag;
  const isList = forms.some((form) => form instanceof z.ZodArray) && path.join(".") !== "respond.body";
  return isList ? text.split(",").flatMap((entry) => entry.trim() || []) : text;
}

/** Returns false if another tag has given the key something else. `true` beside a section's keys says nothing more. */
function put(settings: Record<string, unknown>, path: readonly string[], value: unknown): boolean {
  const [name = "", ...rest] = path;
  const old = settings[name];
  if (rest.length > 0) {
    if (old === undefined || old === true) settings[name] = Object.create(null);
    const section = settings[name];
    return isMap(section) && put(section, rest, value);
  }
  if (old === undefined) settings[name] = value;
  else if (Array.isArray(old) && Array.isArray(value)) settings[name] = [...new Set([...old, ...value])];
  else return old === value || (value === true && isMap(old));
  return true;
}

interface ReadSettings {
  readonly settings: Record<string, unknown>;
  /** The dotted key in `settings` → the key as it was written. */
  readonly written: ReadonlyMap<string, string>;
  /** The first that the schema cannot find, by the key as it was written. */
  readonly fault: KeyFault | undefined;
}

export function readSettings(schema: Schema, given: readonly TagSetting[]): ReadSettings {
  const settings: Record<string, unknown> = Object.create(null);
  const written = new Map<string, string>();
  let fault: KeyFault | undefined;
  for (const [key, text] of given) {
    const place = placeOf(schema, key);
    const isPlugin = place.path[0] === "plugins" && place.path.length === 2;
    const value = isPlugin && !text ? true : valueAt(place, text ?? "");
    const isEmpty =
      text === undefined || (Array.isArray(value) ? value.length === 0 : text === "" && !place.isMember);
    // An empty value is most often a variable that was not set, and must not stand for "no guard".
    if (isEmpty && !isPlugin && place.forms.length > 0) fault ??= { key, message: `needs a value after "="` };
    else if (isPlugin && value === false)
      fault ??= { key, message: "tags can add a plugin, but not turn one off" };
    else if (!put(settings, place.path, value))
      fault ??= { key, message: "contradicts another tag; keep one" };
    written.set(place.path.join("."), key);
  }
  const plugins = isMap(settings.plugins) ? settings.plugins : {};
  for (const name of Object.keys(plugins)) if (plugins[name] === true) plugins[name] = {};
  return { settings, written, fault };
}
