import type { TagProblem } from "./dialect.js";

export interface ReportedTagRoute {
  /** As `routes` shows it, but without `tcp:` in front. */
  readonly name: string;
  readonly kind: "http" | "tcp";
  readonly service: string;
  /** The tag that makes it. It shows no secret. */
  readonly tag: string;
}

export interface RefusedTagRoute extends ReportedTagRoute {
  /** The tag at fault, and why. */
  readonly refusal: Pick<TagProblem, "tag" | "message">;
  /** Whether its requests get 503. If not, there is no such route at all. */
  readonly answers503: boolean;
}

/** What one source made of the catalog's tags. Plain data. Services that have left are not in it. */
export interface TagReport {
  readonly served: readonly ReportedTagRoute[];
  readonly refused: readonly RefusedTagRoute[];
  /** Those beside the refusals. */
  readonly problems: readonly TagProblem[];
}

/** A refusal in the form of any other problem. */
export const problemOfRefusal = ({ name, service, refusal }: RefusedTagRoute): TagProblem => ({
  severity: "error",
  service,
  tag: refusal.tag,
  message: `the route ${JSON.stringify(name)} is not served: ${refusal.message}`,
});

export const formatTagProblem = ({ service, tag, message }: TagProblem): string =>
  `service ${JSON.stringify(service)}, tag ${tag}: ${message}`;
