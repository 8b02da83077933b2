import type { Plan } from "../../plan.js";
import type { Route } from "../route.js";

const isTrusted = ({ entry }: Route): boolean => entry.source.trust !== undefined;

/**
 * Makes the test of whether tags may take no request from a route: it is of a trusted source, and is guarded.
 * Undefined if no route is of such a source.
 */
export function shieldOf(
  routes: readonly Route[],
  plan: Plan | undefined,
): ((route: Route) => boolean) | undefined {
  if (!routes.some(isTrusted)) return undefined;
  if (!plan) return isTrusted;
  const known = new Map<Route, boolean>();
  return (route) => {
    if (!known.has(route)) known.set(route, isTrusted(route) && plan.isGuarded(route.entry));
    return known.get(route) === true;
  };
}
