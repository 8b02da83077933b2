/** Finds our own tags among those of an instance, and sorts them by application. */

import { suggest } from "../../config/suggest.js";
import type { TagSetting } from "./tag-values.js";

const USUAL_PREFIX = "gateway.";
const CANARY = /^canary_percent(?![\w.])/i;
const FURTHER = /^applications(?:\.([^.]*)(?:\.(.*))?)?$/is;
const GUARD_KEYS = ["auth", "allow", "deny", "max_body", "https_only", "rate_limiting", "plugins"];

export interface OwnTags {
  /** With its dot. */
  readonly prefix: string;
  /** Those of the service's own application. */
  readonly main: TagSetting[];
  readonly further: ReadonlyMap<string, TagSetting[]>;
}

/** The canary's tag is of one instance, and no key of an application. */
function hasPrefix(tag: string, prefix: string): boolean {
  const text = tag.trimStart();
  return text.slice(0, prefix.length).toLowerCase() === prefix && !CANARY.test(text.slice(prefix.length));
}

export const prefixOf = (discoveryTag: string): string => `${discoveryTag.toLowerCase()}.`;

export const isOwnTag = (tag: string, prefix: string): boolean =>
  hasPrefix(tag, prefix) || hasPrefix(tag, USUAL_PREFIX);

/** The order of plugins matters, and that of a repeated key. Any other order must not look like a disagreement. */
const sortKeyOf = ([key]: TagSetting): string => key.toLowerCase().replace(/^plugins\..*/s, "plugins");

function bySortKey(a: TagSetting, b: TagSetting): number {
  return Number(sortKeyOf(a) > sortKeyOf(b)) - Number(sortKeyOf(a) < sortKeyOf(b));
}

/** Where `discovery.tag` is another, `gateway.` still counts on an instance without tags under that one. */
export function ownTagsIn(tags: readonly string[], wanted: string): OwnTags {
  const prefix = tags.some((tag) => hasPrefix(tag, wanted)) ? wanted : USUAL_PREFIX;
  const main: TagSetting[] = [];
  const further = new Map<string, TagSetting[]>();
  for (const tag of tags.filter((each) => hasPrefix(each, prefix))) {
    const [written = "", text] = tag.trimStart().slice(prefix.length).split(/=(.*)/s);
    const key = written.trim();
    const [isFurther, name = "", ownKey = ""] = FURTHER.exec(key) ?? [];
    const settings = isFurther ? (further.get(name) ?? []) : main;
    if (isFurther) further.set(name, settings);
    const settingKey = isFurther ? ownKey : key;
    settings.push(text === undefined ? [settingKey] : [settingKey, text.trim()]);
  }
  for (const settings of [main, ...further.values()]) settings.sort(bySortKey);
  return { prefix, main, further };
}

/** Whether it seems meant to keep clients out, even if it is misspelt. */
export function asksForGuard([written, text]: TagSetting): boolean {
  const key = written.toLowerCase();
  const isOff = text?.toLowerCase() === "false";
  if (key === "auth.disable") return isOff;
  if (isOff || key.startsWith("auth.writer.")) return false;
  const [first = ""] = key.split(".");
  return (
    key === "routing.listeners" ||
    GUARD_KEYS.includes(first) ||
    !!suggest(first, [...GUARD_KEYS, "authentication"])
  );
}

/** Whether the settings say where the route is. */
export const placesRoute = (settings: readonly TagSetting[]): boolean =>
  settings.some(([key]) => /^routing\.(?:host|hostname|path|patterns)(?:\.|$)/i.test(key));
