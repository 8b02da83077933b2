import { isDeepStrictEqual } from "node:util";
import type { Downstream, Request } from "../../http/message.js";

/** What a route asks of a request beside its host and path. Plain data: it crosses a process boundary as JSON. */
export type Condition =
  | { readonly kind: "method"; readonly anyOf: readonly string[] }
  | { readonly kind: "listener"; readonly anyOf: readonly string[] }
  /** `key` is in lower case. Without `value`, the header only has to be there. */
  | { readonly kind: "header"; readonly key: string; readonly value?: string };

/** The parts of a request that conditions look at. */
export type ConditionSubject = Pick<Request, "method" | "headers"> & {
  readonly downstream: Pick<Downstream, "listener">;
};

function holds(condition: Condition, { method, headers, downstream }: ConditionSubject): boolean {
  switch (condition.kind) {
    case "method":
      return condition.anyOf.includes(method);
    case "listener":
      return condition.anyOf.includes(downstream.listener);
    case "header":
      return condition.value === undefined
        ? headers.has(condition.key)
        : headers.get(condition.key) === condition.value;
  }
}

export function allHold(conditions: readonly Condition[], request: ConditionSubject): boolean {
  for (const condition of conditions) if (!holds(condition, request)) return false;
  return true;
}

/** Whether a route with the conditions `earlier` takes every request that one with `later` would. */
export const covers = (earlier: readonly Condition[], later: readonly Condition[]): boolean =>
  earlier.every((condition) => later.some((other) => isDeepStrictEqual(condition, other)));
