/** Finds the services in the catalog that serve a router. */

import type { Selector } from "../selector.js";
import type { RouterContext } from "./context.js";
import {
  type DefinedElement,
  elementKey,
  elementsAt,
  RouterRefusal,
  referenceIn,
  type TraefikElement,
  tagFor,
} from "./definition.js";
import { signatureOf } from "./labels.js";

/** A router that one or more services define alike. */
export interface RouterGroup {
  readonly name: string;
  /** The first service that defines it. */
  readonly service: string;
  readonly router: TraefikElement;
  readonly carriers: readonly DefinedElement[];
}

export interface RouterPool {
  readonly definition: TraefikElement;
  readonly selector: Selector;
  /** The first of the selector's services. */
  readonly service: string;
}

const isAlike = (a: TraefikElement, b: TraefikElement): boolean =>
  a.connect === b.connect && signatureOf(a.labels) === signatureOf(b.labels);

/**
 * In Traefik, whoever defines a service of the same name joins the pool. Here a service with routers of its own stays
 * out of those of others, which would otherwise lead round its guards. Throws a `RouterRefusal`.
 */
export function poolOf(
  { router, carriers }: RouterGroup,
  { lookUp, members, warn }: RouterContext,
): RouterPool {
  const tag = tagFor(router, "service");
  const carrying = new Map(carriers.map(({ service, value }) => [service, value.target]));
  const targets = [...new Set(carrying.values())].map((target) => {
    if (target === undefined)
      throw new RouterRefusal(
        tag,
        'its instance defines several services; name one in the router\'s "service"',
      );
    if (referenceIn(target).provider === "consulcatalog") return target;
    throw new RouterRefusal(
      tag,
      `the service ${JSON.stringify(target)} is not of the catalog, and tags may lead nowhere else`,
    );
  });
  const defined = targets.flatMap((target) =>
    elementsAt(lookUp, elementKey(router.protocol, "service", target)),
  );
  const own = defined.filter(({ service, value }) => carrying.get(service) === value.name);
  const strangers = defined.filter(({ service }) => !carrying.has(service));
  const offered = strangers.filter(({ value }) => value.offered);
  const [first] = [...own, ...offered];
  const subject = `the service ${JSON.stringify(targets[0])}`;
  if (!first) {
    const cause = strangers[0]
      ? `belongs to ${JSON.stringify(strangers[0].service)}, which does not carry this router; move the router's tags there`
      : "is not defined by the tags of this instance";
    throw new RouterRefusal(tag, `${subject} ${cause}`);
  }
  for (const { service, value } of own.length > 0 ? own : [first]) {
    if (value.fault) throw new RouterRefusal(value.fault.tag, value.fault.message);
    if (isAlike(value, first.value)) continue;
    const both = `${JSON.stringify(first.service)} and ${JSON.stringify(service)}`;
    throw new RouterRefusal(
      value.tag,
      `the services ${both} share this router, but differ in their load balancers`,
    );
  }
  const joining = offered.filter(({ value }) => !value.fault && isAlike(value, first.value));
  const outsider = strangers.find((each) => !joining.includes(each));
  if (outsider) {
    const other = JSON.stringify(outsider.service);
    warn({
      tag,
      message: `${other} defines ${subject} too, but joins this pool only if it carries the same router`,
    });
  }
  const parts = [...own, ...joining].map(({ service, value }) => [service, value.name] as const);
  const selector = { services: parts.map(([service]) => service), membership: members.of(router, parts) };
  return { definition: first.value, selector, service: first.service };
}
