import { type FabioOptions, readOptions } from "./options.js";
import { type FabioSource, readSource, spell, withDatacenter } from "./source-syntax.js";

export const MAX_TAG_LENGTH = 8192;
const SHOWN_LENGTH = 200;

/** One of Fabio's tags, read. */
export interface FabioTag extends FabioOptions {
  /** Equal for the tags that make one route. */
  readonly key: string;
  /** The tag for messages, without its weight, which may differ by instance. */
  readonly shown: string;
  /** Undefined if it cannot be read, and `fault` then says why. */
  readonly source: FabioSource | undefined;
}

export const isFabioTag = (tag: string, prefix: string): boolean => tag.trimStart().startsWith(prefix);

/** Only the source may name `$DC`. */
export function tagInDatacenter(tag: string, prefix: string, datacenter: string): string {
  if (!tag.includes("$") || !isFabioTag(tag, prefix)) return tag;
  const rest = tag.trimStart().slice(prefix.length);
  return prefix + rest.replace(/\S+/, (source) => withDatacenter(source, datacenter));
}

/** An unknown option may hold anything, and a URL may hold a password. */
const showWord = (word: string): string =>
  /^(?:allow|deny|strip|prepend|host|grpcservername|tlsskipverify|pxyproto|proto|weight|redirect)=/.test(word)
    ? word.replace(/\/\/.*@/, "//…@")
    : word.replace(/=.+/s, "=…");

/** Never throws. The tag must pass `isFabioTag`. */
export function readTag(tag: string, prefix: string): FabioTag {
  const text = tag.trim().slice(prefix.length).trim();
  // The source of a tag that is too long is still read, so that its requests get 503 and not another route.
  const [first = "", ...words] = text.slice(0, MAX_TAG_LENGTH).split(/\s+/);
  const isTooLong = tag.length > MAX_TAG_LENGTH;
  const options = readOptions(isTooLong ? [] : words);
  if (isTooLong) options.fault = `it is longer than ${MAX_TAG_LENGTH} characters`;
  const kept = words.filter((word) => !word.startsWith("weight=") || Number.isNaN(options.weight));
  const whole = [prefix + first, ...kept.map((word) => showWord(word.slice(0, 2 * SHOWN_LENGTH)))].join(" ");
  const shown = whole.length > SHOWN_LENGTH ? `${whole.slice(0, SHOWN_LENGTH)}…` : whole;
  const source = isTooLong && words.length === 0 ? (options.fault as string) : readSource(first);
  if (typeof source === "string") {
    return {
      ...options,
      key: `tag ${first.slice(0, SHOWN_LENGTH)}`,
      shown,
      source: undefined,
      fault: source,
    };
  }
  const { proto, redirect } = options.forwarding;
  const isPortAlone = source.host === "" && source.port !== undefined;
  const kind = proto === "tcp" || isPortAlone ? "TCP route" : redirect ? "redirect" : "route";
  if (isPortAlone && proto !== "tcp")
    options.fault ??= 'a port alone needs proto=tcp; for HTTP, write "*:port/"';
  if (proto === "tcp" && redirect) options.fault ??= "a TCP route cannot redirect";
  return { ...options, key: `${kind} ${spell(source)}`, shown, source };
}

/** An instance's tags by their keys. Of two with one key the first counts, unless only the other has a guard or a fault. */
export function readTags(tags: readonly string[], prefix: string): Map<string, FabioTag> {
  const byKey = new Map<string, FabioTag>();
  for (const tag of tags.filter((each) => isFabioTag(each, prefix)).map((each) => readTag(each, prefix))) {
    const first = byKey.get(tag.key);
    if (first?.shown !== tag.shown || tag.fault) byKey.set(tag.key, first ? settle(first, tag) : tag);
  }
  return byKey;
}

const guardOf = ({ access }: FabioTag): string => (access.allow || access.deny ? JSON.stringify(access) : "");

function settle(first: FabioTag, second: FabioTag): FabioTag {
  if (first.fault || second.fault) return first.fault ? first : second;
  if (guardOf(first) && guardOf(second) && guardOf(first) !== guardOf(second)) {
    return {
      ...second,
      fault: "another tag of the instance has this source and other addresses; keep one of them",
    };
  }
  const kept = guardOf(second) && !guardOf(first) ? second : first;
  const note = "another tag of the instance has this source too, and is ignored";
  return kept.notes.includes(note) ? kept : { ...kept, notes: [...kept.notes, note] };
}
