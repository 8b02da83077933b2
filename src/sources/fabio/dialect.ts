import { configuredListeners } from "../../config/listeners.js";
import { CanaryTag } from "../canary-tag.js";
import type { DialectFactory } from "../tags/dialect.js";
import { httpRouteOf } from "./http-route.js";
import { FabioMembers } from "./members.js";
import { type FabioRoute, poolOf } from "./pool.js";
import { isFabioTag, readTag, readTags } from "./tag.js";
import { tcpRouteOf } from "./tcp-route.js";

/** Each source is a key, which all services that name it share. */
export const fabioDialect: DialectFactory<FabioRoute> = (config) => {
  const prefix = config.discovery?.fabio?.prefix;
  if (prefix === undefined) return undefined;
  const listeners = configuredListeners(config);
  const members = new FabioMembers(prefix, CanaryTag.of(config));
  return {
    selects: (_service, tags) => tags.some((tag) => isFabioTag(tag, prefix)),

    owns: (tag) => isFabioTag(tag, prefix),

    serves: (instance) => members.whyOut(instance) === undefined,

    admit(instance) {
      const first = instance.tags.find((tag) => isFabioTag(tag, prefix));
      const cause = members.whyUnread(instance);
      if (first === undefined || cause === undefined) return members.tagsOf(instance);
      const message = `the instance ${JSON.stringify(instance.id)} gets no route: ${cause}`;
      return { severity: "error", service: instance.service, tag: readTag(first, prefix).shown, message };
    },

    read: (_service, tags) =>
      [...readTags(tags, prefix).values()].map(({ key, weight: _weight, ...value }) => ({
        key,
        value,
        guards: Number(Boolean(value.fault ?? value.access.allow ?? value.access.deny)),
      })),

    compile(key, lookUp) {
      const claims = lookUp(key);
      if (claims.length === 0) return {};
      const pool = poolOf(
        claims,
        !key.startsWith("TCP ") && !claims.some(({ value }) => value.forwarding.redirect),
      );
      const { leader, problems } = pool;
      const { source, fault = "", shown: tag } = leader.value;
      if (!source) {
        return {
          problems: [{ severity: "error", service: leader.service, tag, message: fault }, ...problems],
        };
      }
      const selector = {
        services: pool.members.map(({ service }) => service),
        membership: members.of(
          key,
          pool.members.flatMap(({ service, value }) => (value.forwarding.host === "dst" ? service : [])),
        ),
      };
      return key.startsWith("TCP ")
        ? { tcpRoutes: [tcpRouteOf(source, pool, selector, listeners)], problems }
        : { routes: [httpRouteOf(source, pool, selector)], problems };
    },
  };
};
