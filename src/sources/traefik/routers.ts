/** Settles what it means that several services define a router of one name. */

import { groupBy } from "../../registry/catalog/compare.js";
import type { TagOutcome, TagProblem } from "../tags/dialect.js";
import type { RouterContext } from "./context.js";
import { type DefinedElement, keyOfElement, type LabelFault } from "./definition.js";
import { compileHttpRouter } from "./http-router.js";
import { signatureOf } from "./labels.js";
import type { RouterGroup } from "./pool.js";
import { compileTcpRouter } from "./tcp-router.js";

/** Those that define it alike share a route. The name of a router has no dot, so the names of the others are free. */
function groupsOf(definitions: readonly DefinedElement[]): RouterGroup[] {
  const versions = groupBy(definitions, ({ value: { labels, rule, fault, canary } }) =>
    JSON.stringify([signatureOf(labels), rule, fault, canary]),
  );
  return [...versions.values()].flatMap((carriers, place) => {
    if (!carriers[0]) return [];
    const { service, value: router } = carriers[0];
    return { name: `${router.name}${place === 0 ? "" : `.${service}`}@traefik`, service, router, carriers };
  });
}

/**
 * Traefik drops a router on which services differ. Here each is served by its own rule, since a copied name should
 * not cost another service its route. Only where the rules are the same is there no telling whose guards hold.
 */
export function compileRouters(
  definitions: readonly DefinedElement[],
  shared: Omit<RouterContext, "warn">,
): TagOutcome {
  const groups = groupsOf(definitions);
  const warnings: TagProblem[] = [];
  const byRule = groupBy(groups, ({ router }) => JSON.stringify([router.rule]));
  const outcomes = [...byRule.values()].flatMap((rivals) =>
    rivals.map((group): TagOutcome => {
      const { service, router } = group;
      const { tag } = router;
      if (router.protocol === "udp")
        return { problems: [{ severity: "error", service, tag, message: "UDP is not supported" }] };
      const warn = (fault: LabelFault): void =>
        void warnings.push({ severity: "warning", service, ...fault });
      const differs = (among: readonly RouterGroup[], rest: string): LabelFault | undefined => {
        const other = among.find((each) => each !== group);
        const message = `the service ${JSON.stringify(other?.service)} defines ${keyOfElement(router)} differently`;
        return other && { tag, message: `${message}${rest}` };
      };
      const clash =
        router.protocol === "http" ? differs(rivals, ", with the same rule; make them agree") : undefined;
      const namesake = clash ? undefined : differs(groups, "; both are served, but rename one");
      if (namesake) warn(namesake);
      return (router.protocol === "http" ? compileHttpRouter : compileTcpRouter)(
        group,
        { ...shared, warn },
        clash,
      );
    }),
  );
  return {
    routes: outcomes.flatMap(({ routes = [] }) => routes),
    tcpRoutes: outcomes.flatMap(({ tcpRoutes = [] }) => tcpRoutes),
    problems: [...outcomes.flatMap(({ problems = [] }) => problems), ...warnings],
  };
}
