import type { TagProblem } from "./dialect.js";

/** How long a route answers 503 after its last instance left, so that a restart does not look like a wrong URL. */
export const LINGER_MS = 60_000;

/** What one service may cost in one dialect. */
export const MAX_TAG_LENGTH = 16_384;
export const MAX_TAGS = 1000;
export const MAX_TAG_TEXT = 256 * 1024;
export const MAX_DEFINITIONS = 500;
/** The hosts of one route times its patterns. */
export const MAX_PLACES = 256;
/** All applications check their passwords on one thread, and each step of the cost doubles the time. */
export const MAX_BCRYPT_COST = 14;
export const MAX_PROBLEMS = 20;
/** The datacenters of one route, and those of all routes of a service. */
export const MAX_DATACENTERS = 16;
export const MAX_DATACENTERS_OF_SERVICE = 32;
export const SHORTEST_CHECK_INTERVAL_MS = 100;
const MAX_SHOWN = 300;

/** Cuts text that is too long for a line of the log. */
export const shortened = (text: string, most = MAX_SHOWN): string =>
  text.length > most ? `${text.slice(0, most)}…` : text;

/** A tag without its value, which may be a secret. */
export const nameOfTag = (tag: string): string => shortened(tag.replace(/[=\s].*/s, ""), 100);

/** Why the tags of one instance are too much to read, if they are. */
export function excessOf(tags: readonly string[]): Pick<TagProblem, "tag" | "message"> | undefined {
  const long = tags.find((tag) => tag.length > MAX_TAG_LENGTH);
  if (long)
    return { tag: nameOfTag(long), message: `has more than ${MAX_TAG_LENGTH} characters; shorten it` };
  const tag = nameOfTag(tags.at(-1) ?? "");
  if (tags.length > MAX_TAGS)
    return { tag, message: `an instance has more than ${MAX_TAGS} tags; remove some` };
  if (tags.reduce((sum, { length }) => sum + length, 0) <= MAX_TAG_TEXT) return undefined;
  return { tag, message: `the tags of an instance have more than ${MAX_TAG_TEXT} characters; remove some` };
}
