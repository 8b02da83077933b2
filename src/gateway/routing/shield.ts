import type { Plan } from "../plan.js";
import type { Route } from "./route.js";

const isTrusted = ({ entry }: Route): boolean => entry.source.trust !== undefined;

/**
 * Makes the test of whether tags may take no request from a route: it is of a trusted source, and has a guard or is the
 * identity provider's, which gets passwords. Undefined if no route is of such a source.
 */
export function shieldOf(
  routes: readonly Route[],
  plan: Plan | undefined,
): ((route: Route) => boolean) | undefined {
  if (!routes.some(isTrusted)) return undefined;
  if (!plan) return isTrusted;
  const known = new Map<Route, boolean>();
  const isGuarded = ({ entry }: Route): boolean =>
    entry.name === plan.settings.provider?.name || plan.guardsOf(entry).length > 0;
  return (route) => {
    if (!known.has(route)) known.set(route, isTrusted(route) && isGuarded(route));
    return known.get(route) === true;
  };
}
