/** In the mesh, Traefik finds a service by its own tags, and then reads those of its sidecars. */

import type { SidecarReading } from "../tags/dialect.js";
import type { LabelSettings } from "./instance.js";
import { booleanIn, fieldOf, labelIn } from "./labels.js";

export function sidecarReading({ prefix, connectsByDefault }: LabelSettings): SidecarReading {
  const labelsOf = (tags: readonly string[]) => tags.flatMap((tag) => labelIn(tag, prefix) ?? []);
  const switchesIn = (tags: readonly string[]) =>
    labelsOf(tags).filter((label) => fieldOf(label) === "consulcatalog.connect");
  const isWanted = (tags: readonly string[]): boolean => {
    const switches = switchesIn(tags);
    return switches.length > 0 ? switches.some(({ value }) => booleanIn(value)) : connectsByDefault;
  };
  return {
    isWanted,
    tagsOf(own, ofSidecar) {
      const isInherited = own.length === ofSidecar.length && own.every((tag, at) => tag === ofSidecar[at]);
      if (isInherited || !isWanted(own)) return undefined;
      // Other tags on a sidecar, such as `traefik.enable=false`, are there to keep it from getting a route itself.
      if (!labelsOf(ofSidecar).some((label) => /^(?:http|tcp)\./.test(fieldOf(label)))) return undefined;
      const isSwitch = (tag: string): boolean => switchesIn([tag]).length > 0;
      return [
        ...own.filter((tag) => !labelIn(tag, prefix) || isSwitch(tag)),
        ...ofSidecar.filter((tag) => labelIn(tag, prefix) && !isSwitch(tag)),
      ];
    },
  };
}
