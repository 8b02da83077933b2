import { rebase } from "../../gateway/routing/target.js";
import { originsOf } from "../../gateway/upstream/origin.js";
import type { Way } from "./atlas.js";
import { asText } from "./question.js";
import { hideSecrets } from "./secrets.js";
import type { InstanceView } from "./types.js";

/** One URL for each of the registry's instances that is in, or else for each configured origin. */
export function backendUrls(
  way: Way,
  upstreamTarget: string,
  instances: readonly InstanceView[] = [],
): string[] {
  const { entry, basePath } = way.route;
  const target = hideSecrets(upstreamTarget, way);
  const serving = instances.filter(({ id, state }) => id !== undefined && state === "in");
  if (serving.length > 0) return serving.map(({ address }) => `http://${address}${asText(target)}`);
  return originsOf(entry.application.backend).map(
    (origin) =>
      `${origin.secure ? "https" : "http"}://${origin.host}${asText(rebase(target, basePath, origin.basePath))}`,
  );
}
