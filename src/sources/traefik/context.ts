import type { TraefikFile } from "../../config/traefik/dynamic-file.js";
import type { LabelWarner, TraefikLookup } from "./definition.js";
import type { EntryPoints } from "./entry-points.js";
import type { TraefikMembers } from "./members.js";

/** What the translation of one router may use. */
export interface RouterContext {
  readonly entryPoints: EntryPoints;
  /** Absent without `discovery.traefik.file`. */
  readonly file: TraefikFile | undefined;
  readonly forwardUrls: readonly string[];
  readonly hasAcme: boolean;
  /** Whether a middleware that authenticates takes the place of `authentication`, and does not add to it. */
  readonly mayReplaceTokens: boolean;
  readonly members: TraefikMembers;
  readonly lookUp: TraefikLookup;
  readonly warn: LabelWarner;
}

/** The rest of a sentence about something that the dynamic file does not have. */
export const notInFile = ({ file }: Pick<RouterContext, "file">): string =>
  file ? "is not in the dynamic file" : "needs Traefik's dynamic file; name that in discovery.traefik.file";

export function inFile<Value>(
  section: Readonly<Record<string, Value>> | undefined,
  name: string,
): Value | undefined {
  return section && Object.hasOwn(section, name) ? section[name] : undefined;
}
