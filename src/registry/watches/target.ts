import type { CheckStatus } from "../model.js";

/** What a watch looks at. */
export type WatchTarget =
  | { readonly type: "key"; readonly key: string }
  | { readonly type: "keyprefix"; readonly prefix: string }
  | { readonly type: "services" | "nodes" }
  | {
      readonly type: "service";
      readonly service: string;
      readonly tags: readonly string[];
      readonly passingOnly: boolean;
    }
  | { readonly type: "checks"; readonly service: string; readonly state: CheckStatus | "any" }
  | { readonly type: "event"; readonly name: string };

/** Named like the command's flags and the keys of a definition. An empty or false value counts as not given. */
export interface WatchParameters {
  readonly type: string;
  readonly key: string;
  readonly prefix: string;
  readonly service: string;
  readonly tag: readonly string[];
  readonly passingonly: boolean;
  readonly state: string;
  readonly name: string;
}

type WatchParameterName = keyof WatchParameters;

const TAKES = new Map<string, readonly WatchParameterName[]>([
  ["key", ["key"]],
  ["keyprefix", ["prefix"]],
  ["services", []],
  ["nodes", []],
  ["service", ["service", "tag", "passingonly"]],
  ["checks", ["service", "state"]],
  ["event", ["name"]],
]);
const STATES = ["any", "passing", "warning", "critical"] as const;

export const TYPES = [...TAKES.keys()].join(", ");

export function watchTargetOf(
  given: WatchParameters,
  fail: (name: WatchParameterName, reason: string) => never,
): WatchTarget {
  const { type, service, name } = given;
  const takes = TAKES.get(type);
  if (!takes) fail("type", type ? `must be one of ${TYPES}, not "${type}"` : `is required: one of ${TYPES}`);
  for (const other of [...TAKES.values()].flat()) {
    const isGiven = other === "tag" ? given.tag.length > 0 : given[other];
    if (isGiven && !takes.includes(other)) fail(other, `does not apply to a watch of type ${type}`);
  }
  const missing = (parameter: WatchParameterName): never =>
    fail(parameter, `is required for a watch of type ${type}`);
  switch (type) {
    case "key":
      return { type, key: given.key.replace(/^\//, "") || missing("key") };
    case "keyprefix":
      return { type, prefix: (given.prefix || missing("prefix")).replace(/^\//, "") };
    case "service": {
      const tags = given.tag.filter(Boolean);
      return { type, service: service || missing("service"), tags, passingOnly: given.passingonly };
    }
    case "checks": {
      if (service && given.state) fail("state", "cannot be given together with a service");
      const state = STATES.find((known) => known === (given.state || "any"));
      return { type, service, state: state ?? fail("state", `must be one of ${STATES.join(", ")}`) };
    }
    case "event":
      return { type, name };
    default:
      return { type: type === "nodes" ? "nodes" : "services" };
  }
}
