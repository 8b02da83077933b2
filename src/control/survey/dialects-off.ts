import type { Config } from "../../config/schema.js";
import type { TaggedServices } from "../../sources/instances.js";

const NAMES_SHOWN = 5;

/** Tags that the configuration leaves unread, and how to have them read. */
interface UnreadTags {
  carries(tags: readonly string[]): boolean;
  readonly what: string;
  readonly mend: string;
}

const begins = (tags: readonly string[], start: string): boolean =>
  tags.some((tag) => tag.trimStart().toLowerCase().startsWith(start.toLowerCase()));

function unreadTagsOf({ discovery }: Config): UnreadTags[] {
  const { tag = "gateway", gateway_tags: ours, fabio, traefik } = discovery ?? {};
  const off = (start: string, whose: string, key: string): UnreadTags => ({
    carries: (tags) => begins(tags, start),
    what: `${whose} tags (${start}...), which are off`,
    mend: `"discovery.${key}: true" turns them on`,
  });
  const byName: UnreadTags = {
    carries: (tags) => tags.some((each) => each.toLowerCase() === tag),
    what: `the tag ${tag}, but discovery is off`,
    mend: 'a "discovery" section turns it on',
  };
  const prefix = traefik?.prefix ?? "traefik";
  const notEnabled: UnreadTags = {
    carries: (tags) => begins(tags, `${prefix}.`) && !begins(tags, `${prefix}.enable=`),
    what: `Traefik's tags without ${prefix}.enable=true, and no route comes of that`,
    mend: `add that tag, or set "discovery.traefik.exposed_by_default: true", which is Traefik's default`,
  };
  return [
    !discovery && byName,
    !ours && off(`${tag}.`, "our own", "gateway_tags"),
    !fabio && off("urlprefix-", "Fabio's", "fabio"),
    !traefik && off("traefik.", "Traefik's", "traefik"),
    traefik && !traefik.exposed_by_default && notEnabled,
  ].filter((each) => typeof each === "object");
}

/** One message for each kind of tags that services carry in vain. */
export function dialectsOff(config: Config, services: TaggedServices): string[] {
  return unreadTagsOf(config).flatMap(({ carries, what, mend }) => {
    const names = services
      // A sidecar inherits its service's tags, and gets no route in any case.
      .filter(([name, tags]) => !name.endsWith("-sidecar-proxy") && carries(tags))
      .map(([name]) => name)
      .sort();
    if (names.length === 0) return [];
    const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
    const who = names.length === 1 ? "1 service carries" : `${names.length} services carry`;
    return `${who} ${what}: ${names.slice(0, NAMES_SHOWN).join(", ")}${more}; ${mend}`;
  });
}
