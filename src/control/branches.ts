import type { Application } from "../config/schema.js";
import type { ApplicationEntry } from "../gateway/snapshot.js";

/** Names one backend of an application: its only one, or that of a part. Neither name can hold a line break. */
export const partKey = (application: string, part: string | undefined): string =>
  part === undefined ? application : `${application}\n${part}`;

/**
 * Gives the entry of a split one branch for each part. A branch holds no weights, so that what is keyed by it, such as
 * its cached answers, outlives a change of them. `groupFor` tells the group of instances that serves a branch.
 */
export function withBranches(
  entry: ApplicationEntry,
  groupFor: (branch: Application, index: number) => string | undefined = () => undefined,
): ApplicationEntry {
  const { split, ...shared } = entry.application;
  if (!split) return entry;
  const branches = split.map(({ name, backend }, index) => {
    const application = { ...shared, backend };
    return { ...entry, application, part: name, group: groupFor(application, index) };
  });
  return { ...entry, branches };
}
