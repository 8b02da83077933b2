/** While `gateway_tags` is off, a service that asks for a guard in them is not served by another dialect either. */

import { asksForGuard, isOwnTag, ownTagsIn, prefixOf } from "../discovery/own-tags.js";
import { hasTag } from "../instances.js";
import type { DefinitionLookup, Dialect, DialectFactory, TagRoute } from "./dialect.js";
import { excessOf, shortened } from "./limits.js";

/** The name of the tag that asks for it. Its value may be a secret. */
interface UnreadGuard {
  readonly unreadGuard: string;
}

const KEY_START = "the unread guard of ";
const MESSAGE = `asks for a guard, but such tags are not read; write the guard in the route's own dialect, and remove this tag`;

const guardKeyOf = (service: string): string => KEY_START + JSON.stringify(service.toLowerCase());

function guardAmong(tags: readonly string[], discoveryTag: string): string | undefined {
  const wanted = prefixOf(discoveryTag);
  const own = tags.filter((tag) => isOwnTag(tag, wanted));
  if (own.length === 0) return undefined;
  // Tags that are too many to read may hide a guard.
  if (excessOf(own)) return `${wanted}*`;
  const { prefix, main, further } = ownTagsIn(own, wanted);
  // With another `discovery.tag`, a service that has only `gateway.` tags is meant for another gateway.
  if (prefix !== wanted && !hasTag(tags, discoveryTag)) return undefined;
  const sections = [...further].map(([name, settings]) => [`applications.${name}.`, settings] as const);
  for (const [section, settings] of [["", main] as const, ...sections]) {
    const [key] = settings.find(asksForGuard) ?? [];
    if (key !== undefined) return shortened(`${prefix}${section}${key}`.replace(/[\s:].*/s, "…"));
  }
  return undefined;
}

/** The guard is a definition of its own, so that one instance decides for all, and a change compiles the routes again. */
function refusing<Value>(dialect: Dialect<Value>, discoveryTag: string): Dialect<Value | UnreadGuard> {
  return {
    ...dialect,
    read(service, tags) {
      const definitions = dialect.read(service, tags);
      const unreadGuard = definitions.length > 0 ? guardAmong(tags, discoveryTag) : undefined;
      if (unreadGuard === undefined) return definitions;
      return [...definitions, { key: guardKeyOf(service), value: { unreadGuard } }];
    },
    compile(key, lookUp) {
      if (key.startsWith(KEY_START)) return {};
      // A key tells which of the two kinds its values are.
      const outcome = dialect.compile(key, lookUp as DefinitionLookup<Value>);
      const guardsOf = lookUp as DefinitionLookup<UnreadGuard>;
      const judge = (route: TagRoute): TagRoute => {
        const services = route.selector?.services ?? [route.service];
        const [guard] = services.flatMap((service) => guardsOf(guardKeyOf(service)));
        if (!guard || route.refusal) return route;
        const refusal = { tag: guard.value.unreadGuard, message: MESSAGE };
        return { ...route, service: guard.service, refusal };
      };
      const { routes = [], tcpRoutes = [] } = outcome;
      return { ...outcome, routes: routes.map(judge), tcpRoutes: tcpRoutes.map(judge) };
    },
  };
}

/** For a dialect that is a plain object. */
export function heedingUnreadGuards<Value>(make: DialectFactory<Value>): DialectFactory<Value | UnreadGuard> {
  return (config) => {
    const { discovery } = config;
    const dialect = make(config);
    if (!dialect || !discovery) return undefined;
    return discovery.gateway_tags
      ? (dialect as Dialect<Value | UnreadGuard>)
      : refusing(dialect, discovery.tag);
  };
}
