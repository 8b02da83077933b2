import type { HeaderValues } from "../../gateway/placeholders/lines.js";
import type { ApplicationEntry } from "../../gateway/snapshot.js";
import { defineStage } from "../../gateway/stage.js";

/** The changes to the headers of one direction. They are made in the order `remove`, `set`, `add`. */
export interface HeaderRules {
  readonly set?: HeaderValues | undefined;
  readonly add?: HeaderValues | undefined;
  readonly remove?: readonly string[] | undefined;
  /** For a step: the values hold no placeholders. */
  readonly literal?: true;
  /** For a step on answers: only those to requests over HTTPS are changed. */
  readonly httpsOnly?: true;
}

/** Names only, since a value may be a key to the backend. */
function describe({ set = {}, add = {}, remove = [], httpsOnly }: HeaderRules): string {
  const changes = Object.entries({ removes: remove, sets: Object.keys(set), adds: Object.keys(add) })
    .filter(([, names]) => names.length > 0)
    .map(([verb, names]) => `${verb} ${names.join(", ")}`)
    .join("; ");
  return httpsOnly ? `over HTTPS, ${changes}` : changes;
}

function rulesOf(
  { application }: ApplicationEntry,
  direction: "request" | "response",
): HeaderRules | undefined {
  const rules = application.headers?.[direction];
  return rules && describe(rules) !== "" ? rules : undefined;
}

/** It stands outside the cache, whose key so covers what the placeholders gave. */
export const requestHeaders = defineStage({
  name: "request_headers",
  config: () => import("./config.js"),
  plan(entry) {
    // Without a backend, nobody would read them.
    const { redirect, respond } = entry.application;
    return redirect || respond ? undefined : rulesOf(entry, "request");
  },
  describe,
  open: () => import("./request.js"),
  create: (rules, { requestRulesStage }, { route, settings, step }) =>
    requestRulesStage(rules, route.entry, settings, step !== undefined),
});

/** It stands outside the guards and the cache, so it covers refusals too, and what it writes is never stored. */
export const responseHeaders = defineStage({
  name: "response_headers",
  plan: (entry) => rulesOf(entry, "response"),
  describe,
  open: () => import("./response.js"),
  create: (rules, { responseRulesStage }, { settings }) => responseRulesStage(rules, settings.proxy),
});
